"""`python -m negawatt`, the same as the `negawatt` command."""

from negawatt.pipelines.cli import main

if __name__ == "__main__":
    main()
