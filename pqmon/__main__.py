from pqmon.cli import main

main()
