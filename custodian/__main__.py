from custodian.cli import main

main()
