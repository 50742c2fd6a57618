from daskms.cli import run

run()
