"""The same whole run with one worker and with two."""

import tempfile

from common import parser
from whole_run import measure, warm_up


def main():
    options = parser(__doc__)
    options.add_argument("--days", type=int, default=120)
    arguments = options.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        warm_up(scratch)
        one, two = (
            measure(f"{scratch}/{n}", arguments.days, n, arguments.field)[0] for n in (1, 2)
        )
    print(f"Two workers are {one / two:.2f} times as fast as one")


if __name__ == "__main__":
    main()
