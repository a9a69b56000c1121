from mpo_od.cli import main

if __name__ == "__main__":  # MPI workers import this module again
    main()
