#!/usr/bin/env python
from custodian.cli import main

if __name__ == "__main__":
    main()
