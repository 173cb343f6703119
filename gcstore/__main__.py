from gcstore.commands import main

main()
