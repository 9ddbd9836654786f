from pvjax.cli import main

main(prog_name="pvjax")
