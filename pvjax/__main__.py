from pvjax.cli import run

run()
