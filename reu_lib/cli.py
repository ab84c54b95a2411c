"""The `reu` command. Exit status 0 whatever the verdict, 1 for a failed run, 2 for bad input."""

import argparse
import json
import os
import re
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NoReturn

from reu_lib import __version__
from reu_lib.display import listing, printable, say
from reu_lib.errors import InputError, RunFailed
from reu_lib.log import merged

EXAMPLES = {
    "evaluate": """examples:
  reu evaluate table.csv --reference ref --sensor a --sensor b --pollutant pm25
  reu evaluate sensor.csv --reference-file station.xlsx --reference PM10 --sensor P1 \\
      --pollutant pm10 --timezone Europe/Warsaw --report out
  reu evaluate "logs/*.csv" --reference-file openaq.csv --where parameter=no2 --reference value \\
      --sensor NO2 --sensor-unit ppb --pollutant no2 --u-ref 3% --at 40 --at 200 --json""",
    "equivalence": """examples:
  reu equivalence daily.csv --reference rm1 --reference rm2 --candidate cm1 --candidate cm2 \\
      --pollutant pm10 --site station
  reu equivalence hourly.csv --stamp end --reference-file daily.csv --reference PM10 \\
      --candidate PM10 --pollutant pm10 --procedure rivm --report out""",
    "build": """examples:
  reu build                          every run in reports/plan.toml that is out of date
  reu build 02_hackair_case -j 1     one run
  reu build --plan network.toml --scheduler tcp://127.0.0.1:8786""",
}
METHOD_OPTIONS = {
    "evaluate": (
        "method",
        "u_ref",
        "at",
        "regression",
        "residuals",
        "ratio",
        "u_sensors",
        "limit",
        "objective",
        "rules",
        "seed",
    ),
    "equivalence": (
        "procedure",
        "u_ref",
        "calibration",
        "remove_outliers",
        "coverage_factor",
        "limit",
        "objective",
        "rules",
        "seed",
    ),
}


class Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: error: {printable(message)} (see {self.prog} --help)\n")


def build_parser() -> argparse.ArgumentParser:
    parser = Parser(
        prog="reu",
        description="Is an air-quality sensor or monitor good enough against a reference?",
        epilog="Each command's --help has examples.",
    )
    parser.add_argument("--version", action="version", version=f"reu {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, text: str) -> argparse.ArgumentParser:
        return commands.add_parser(
            name,
            help=text,
            description=text,
            epilog=EXAMPLES.get(name),
            formatter_class=argparse.RawDescriptionHelpFormatter,
            allow_abbrev=False,
        )

    add = _job_arguments(command("evaluate", "Judge sensors against the data quality objective"), "--sensor")
    add("--method", metavar="NAME", help="jrc (default), guide, nilu, nilu-alternative or nilu-3.13")
    add("--u-ref", metavar="U", help="the reference's standard uncertainty: 0.67, 3%% or 1+10%%")
    add("--at", metavar="LEVEL", type=float, action="append", help="also report the REU here (repeatable)")
    add("--regression", metavar="NAME", help="ols, orthogonal, deming, two-step or two-step-iterated")
    add("--residuals", metavar="NAME", help="constant (default), gam, auto or gam-absolute")
    add("--ratio", type=float, help="error variance of the sensor over the reference's (Deming, two-step)")
    add("--u-sensors", metavar="U", help="between-sensor uncertainty to add, or 'measured'")
    add("--objective", metavar="PERCENT", help="a number, or fixed, indicative (default), estimation, class3")

    add = _job_arguments(
        command("equivalence", "Test a candidate method for equivalence with the reference"), "--candidate"
    )
    add("--procedure", metavar="NAME", help="guide (default), rivm or owczarek")
    add("--u-ref", metavar="U", help="the reference's standard uncertainty, or u_bs to take it from two samplers")
    add("--site", metavar="COL", help="column that names the site")
    add("--campaign", metavar="COL", help="column that names the campaign")
    add("--calibration", metavar="KIND", help="auto (default), none, slope, intercept or full")
    add("--remove-outliers", action=argparse.BooleanOptionalAction, help="default: as the procedure says")
    add("--coverage-factor", choices=("2", "t"), help="default: as the procedure says")
    add("--objective", metavar="PERCENT", type=float, help="default: as the procedure says")

    add = command("build", "Build the reports of a plan").add_argument
    add("names", nargs="*", metavar="NAME", help="runs to build (default: all)")
    add("--plan", metavar="FILE", type=Path, help="default: reports/plan.toml; reports go beside it")
    add("-j", "--jobs", metavar="N", type=int, help="worker processes (default: one per core, at most 8)")
    add("--scheduler", metavar="ADDRESS", help="run on an existing Dask cluster")
    add("--summary-only", action="store_true", help="for networks, write the summary and run no notebooks")
    add("--force", action="store_true", help="also redo what is up to date")
    add("--clean", action="store_true", help="remove the files that earlier builds wrote")
    command("data", "Download the public datasets")
    command("init", "Copy the workbook into a folder").add_argument("folder", metavar="DIR", type=Path)
    return parser


def _job_arguments(parser: argparse.ArgumentParser, flag: str) -> Any:
    """Add what both jobs share; return the way to add the job's own options."""
    add = parser.add_argument
    add("files", nargs="+", metavar="FILE", help="one instrument or a joint table; a folder or quoted glob is joined")
    add("--reference", metavar="COL", action="append", help="the reference's column")
    add(flag, dest="sensors", metavar="COL", action="append", help="a column to judge (repeatable)")
    add("--pollutant", metavar="NAME", help="pm25, pm10, no2, o3, so2, co or benzene")
    add("--reference-file", metavar="FILE", help="if the reference is in a file of its own")
    add("--json", action="store_true", help="print the result as JSON")
    add("--report", metavar="DIR", type=Path, help="also write an HTML and PDF report here")
    add("--title", metavar="TEXT", help="the report's title")
    add("--author", metavar="TEXT", help="who made the report")
    own = parser.add_argument_group("method").add_argument
    own("--limit", metavar="LEVEL", type=float, help="a limit value of your own")
    own("--rules", metavar="FILE", help="a rule file of your own")
    own("--seed", metavar="N", type=int, help="for the bootstrap (default 0)")
    add = parser.add_argument_group(
        "choosing the data (times are on the reference's clock, and both ends count)"
    ).add_argument
    add("--from", dest="start", metavar="DATE", help="such as 2024-03-01 or 2024-03-01T14:00")
    add("--to", dest="end", metavar="DATE", help="a bare date means the whole day")
    add("--exclude", metavar="FROM/TO", action="append", help="leave this time out (repeatable)")
    add("--completeness", metavar="PERCENT", help="of its period that a mean needs (default 75)")
    add("--weather-file", metavar="FILE", help="temperature and humidity for all units, in place of their own")
    add = parser.add_argument_group("reading the files (mostly not needed)").add_argument
    add("--period", choices=("1h", "8h", "24h"), help="average to this period first")
    add("--timezone", metavar="TZ", help="of stamps without an offset: Europe/Oslo, UTC, +01:00")
    add("--reference-timezone", metavar="TZ", help="default: the same")
    add("--stamp", choices=("begin", "end"), help="which end of its period a stamp marks")
    add("--reference-stamp", choices=("begin", "end"), help="the same, for the reference's file")
    add("--where", metavar="COL=VALUE", action="append", help="keep only these rows, in each file that has COL")
    add("--reference-where", metavar="COL=VALUE", action="append", help="the same, for the reference alone")
    add("--sensor-unit", metavar="UNIT", help="ug/m3, mg/m3, ppb or ppm, if the file does not say")
    add("--reference-unit", metavar="UNIT", help="the same, for the reference")
    add("--time", metavar="COL", help="the time column, or 'none' for rows that are already paired")
    add("--date-order", choices=("dmy", "mdy", "ymd"), help="for dates such as 01/02/2024")
    add("--decimal", metavar="MARK", help="',' or '.', for numbers such as 1,234")
    add(
        "--missing",
        metavar="CODE",
        action="append",
        help="another word or code for a missing value, or above:N, below:N",
    )
    add("--sheet", metavar="NAME", help="of an Excel workbook")
    add("--temperature", metavar="COL", help="if it is not found by its name")
    add("--humidity", metavar="COL", help="if it is not found by its name")
    return own


def _job(command: str, given: dict[str, Any]) -> int:
    from reu_lib.publish.jobs import JOBS

    as_json, folder, job = given.pop("json"), given.pop("report", None), JOBS[command]
    for key in {"where", "reference_where"} & set(given):
        if not all("=" in text for text in given[key]):
            raise InputError(f"--{key.replace('_', '-')} takes COL=VALUE, such as parameter=pm25.")
        pairs = [text.split("=", 1) for text in given[key]]
        if len(dict(pairs)) < len(pairs):
            raise InputError(f"--{key.replace('_', '-')} takes one value for each column.")
        given[key] = dict(pairs)
    _require_columns(command, given)
    parameters = {key: given.pop(key) for key in (*METHOD_OPTIONS[command], "title", "author") if key in given}
    if folder is None and {"title", "author"} & set(parameters):
        raise InputError("--title and --author go on a report. Add --report DIR.")
    result = job.run(given, parameters)
    written = []
    if folder is not None:
        from reu_lib.publish.build import write_report

        written = write_report(job, given, parameters, folder)
    print(json.dumps(result.to_dict(), indent=2, allow_nan=False) if as_json else result.text() + "\n", flush=True)
    say(*(f"warning: {text}" for text in result.cautions))
    if not as_json:
        say(*(f"note: {text}" for text in merged(result.data.log.assumptions)))
    say(*(f"wrote {path}" for path in written))
    return 0


def _require_columns(command: str, given: dict[str, Any]) -> None:
    flags = {
        "reference": "--reference",
        "sensors": "--candidate" if command == "equivalence" else "--sensor",
        "pollutant": "--pollutant",
    }
    if missing := [flag for key, flag in flags.items() if key not in given]:
        from reu_lib.reader.options import Source
        from reu_lib.reader.pipeline import columns_of

        source = Source.of({key: given.get(key) for key in ("files", "reference_file", "sheet")})
        raise InputError(f"Give {listing(missing)}. {columns_of(source)}")


def _joined(arguments: Sequence[str]) -> list[str]:
    """`--timezone -05:00` as one argument, since argparse would take the value for an option."""
    joined: list[str] = []
    for argument in arguments:
        if (
            joined
            and joined[-1] in ("--timezone", "--reference-timezone", "--missing")
            and re.match(r"-(?!-\w)", argument)
        ):
            joined[-1] += f"={argument}"
        else:
            joined.append(argument)
    return joined


def _dispatch(command: str, given: dict[str, Any]) -> int:
    if command in METHOD_OPTIONS:
        return _job(command, given)
    if command == "build":
        from reu_lib.publish.build import build

        return build(**given)
    if command == "data":
        from reu_lib.inputs.registry import fetch

        fetch()
    else:
        from reu_lib.publish.folder import copy_workbook

        copy_workbook(given["folder"])
        say(f"The workbook is in {given['folder']}. Run `reu build` there.")
    return 0


def main(argv: Sequence[str] | None = None) -> int:
    given = {
        key: value
        for key, value in vars(build_parser().parse_args(_joined(sys.argv[1:] if argv is None else argv))).items()
        if value is not None
    }
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="replace")  # a terminal that has no µ
    try:
        return _dispatch(given.pop("command"), given)
    except InputError as error:
        say(f"reu: error: {error}")
        return 2
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except OSError as error:
        say(f"reu: error: {error.filename or 'a file'}: {error.strerror or error}.")
        return 2
    except RunFailed as error:
        say(f"reu: error: {error}")
        return 1
    except KeyboardInterrupt:
        say("reu: interrupted. Finished reports are kept; run the command again to go on.")
        return 130
