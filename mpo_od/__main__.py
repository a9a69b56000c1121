from mpo_od.cli import main

main()
