from distrel.cli.app import main

main()
