from benchmarks.rivals.comparison import main

main()
