import sys

from nlos_localization.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
