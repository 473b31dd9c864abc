from satosa_plugins.cli import main

main(prog_name="satosa-ap")
