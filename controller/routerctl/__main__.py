import sys


def main() -> None:
    try:
        from routerctl.cli.main import main as run  # Slow enough to import for Ctrl-C to hit it.

        run()
    except KeyboardInterrupt:
        sys.exit(130)


if __name__ == "__main__":
    main()
