from bltomo.cli import main

main()
