from cohorts.cli import main

main()
