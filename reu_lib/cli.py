"""The `reu` command. Exit status 0 whatever the verdict, 1 for a failed run, 2 for bad input."""

import argparse
import atexit
import gc
import json
import os
import re
import shlex
import subprocess
import sys
import zlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NoReturn

from reu_lib import __version__
from reu_lib.common.bundled_files import safe_name
from reu_lib.common.constants import PERIODS, UNAVERAGED
from reu_lib.common.data_options import DATA_OPTIONS, is_repeatable
from reu_lib.common.folder import Folder
from reu_lib.display import AS_FLAGS, listing, period_words, printable, say, spell_out_on, wrapped
from reu_lib.errors import InputError, RunFailed
from reu_lib.jobs.registry import JOBS
from reu_lib.reader.options import Source, split_options, stem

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
    "calibrate": """examples:
  reu calibrate sensor.csv --reference-file station.csv --reference pm25 --sensor pm25 \\
      --pollutant pm25 --save roof.json --report out
  reu calibrate table.csv --reference NO2 --sensor we_mV --covariate aux_mV --pollutant no2 \\
      --model multilinear --test-from 2024-10-01""",
    "apply": """examples:
  reu apply roof.json field.csv --out roof-corrected.csv
  reu apply network.json new-unit.csv --use shared --timezone UTC --out new-unit-corrected.csv""",
    "verify": """examples:
  reu verify out/sensor-evaluation.json
  reu verify --plan network.toml     every report of that plan which has a result

The exit status is 0 if all agrees, 1 if anything differs, and 2 if a report cannot be checked.""",
    "build": """examples:
  reu build                          every run in reports/plan.toml that is out of date
  reu build 02_hackair_case -j 1     one run
  reu build --plan network.toml --scheduler tcp://127.0.0.1:8786""",
}
# The options whose value may begin with a minus sign.
SIGNED_OPTIONS = ("--timezone", "--reference-timezone", "--missing", "--shift", "--reference-shift")


class Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: error: {printable(message)} (see {self.prog} --help)\n")


def build_parser() -> argparse.ArgumentParser:
    parser = Parser(
        prog="reu",
        description="Is an air-quality sensor or monitor good enough, compared with a reference?",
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

    add = _job_arguments(command("evaluate", "Check whether sensors meet the data quality objective"), "--sensor")
    add("--method", metavar="NAME", help="jrc (default), guide, nilu, nilu-alternative or nilu-3.13")
    add("--u-ref", metavar="U", help="the reference's standard uncertainty: 0.67, 3%% or 1+10%%")
    add("--at", metavar="LEVEL", type=float, action="append", help="also report the REU at this level (repeatable)")
    add("--regression", metavar="NAME", help="ols, orthogonal, deming, two-step or two-step-iterated")
    add("--residuals", metavar="NAME", help="constant (default), gam, auto or gam-absolute")
    add("--ratio", type=float, help="error variance, sensor divided by reference (Deming, two-step)")
    add("--u-sensors", metavar="U", help="between-sensor uncertainty to add, or 'measured'")
    add("--objective", metavar="PERCENT", help="a number, or fixed, indicative (default), estimation, class3")
    add("--site", metavar="COL", help="column that names the sensor in each row")
    add("--calibration", metavar="FILE", help="correct the readings with this saved calibration first")
    add("--criteria", choices=("cen", "epa"), action="append", help="of CEN/TS 17660 or US EPA (repeatable)")
    add("--fine", metavar="COL", action="append", help="PM2.5 for the coarse test: reference first, then each sensor")

    equivalence = command("equivalence", "Test a candidate method for equivalence with the reference")
    add = _job_arguments(equivalence, "--candidate")
    add("--procedure", metavar="NAME", help="guide (default), rivm, owczarek or en16450")
    add("--ongoing", action="store_const", const=True, help="verify reported values by site and year (EN 16450)")
    add("--network-size", metavar="N", type=int, help="with --ongoing: the number of monitors in the network")
    add("--u-ref", metavar="U", help="the reference's standard uncertainty, or u_bs to take it from two samplers")
    add("--site", metavar="COL", help="column that names the site")
    add("--campaign", metavar="COL", help="column that names the campaign")
    add("--calibration", metavar="KIND", help="auto (default), none, slope, intercept or full")
    add("--remove-outliers", action=argparse.BooleanOptionalAction, help="default: set by the procedure")
    add("--coverage-factor", choices=("2", "t"), help="default: set by the procedure")
    add("--objective", metavar="PERCENT", type=float, help="default: set by the procedure")

    add = _job_arguments(command("calibrate", "Fit a correction, and test it on data outside the fit"), "--sensor")
    models = "auto (default), none, line, linear, humidity, polynomial, multilinear, curved or barkjohn (repeatable)"
    add("--model", metavar="NAME", action="append", help=models)
    add("--covariate", dest="covariates", metavar="COL", action="append", help="an extra input (repeatable)")
    add("--test-from", metavar="DATE", help="fit before this date, test on the rest (default: test 5 blocks in turn)")
    add("--site", metavar="COL", help="column that names the sensor in each row")
    add("--save", metavar="FILE", type=Path, help="write the calibration here, as JSON")
    add("--u-ref", metavar="U", help="the reference's standard uncertainty: 0.67, 3%% or 1+10%%")
    add("--objective", metavar="PERCENT", help="a number, or fixed, indicative (default), estimation, class3")

    applying = command("apply", "Correct readings with a saved calibration. No reference is needed")
    add = applying.add_argument
    add("calibration", metavar="CALIBRATION", type=Path, help="a file from `reu calibrate --save`")
    add("files", nargs="+", metavar="FILE", help="one instrument or a joint table; a folder or quoted glob is joined")
    add("--out", metavar="FILE", type=Path, required=True, help="the CSV file to write")
    add("--sensor", dest="sensors", metavar="COL", action="append", help="default: the columns that were calibrated")
    add("--pollutant", metavar="NAME", help="check that the calibration is for this pollutant")
    add("--use", metavar="NAME", help="the sensor whose calibration to use, or 'shared' (default: match by name)")
    add("--site", metavar="COL", help="column that names the sensor in each row")
    add("--floor", metavar="VALUE", type=float, help="raise corrected values below this to it, such as 0")
    _reading_arguments(applying, reference=False)

    add = command("verify", "Compute a report's result again, and say what differs").add_argument
    add("reports", nargs="*", metavar="REPORT.json", type=Path, help="default: those of reports/plan.toml")
    add("--plan", metavar="FILE", type=Path, help="check the reports of this plan")

    add = command("build", "Build the reports of a plan").add_argument
    add("names", nargs="*", metavar="NAME", help="runs to build (default: all)")
    add("--plan", metavar="FILE", type=Path, help="default: reports/plan.toml; reports go beside it")
    add("-j", "--jobs", metavar="N", type=int, help="worker processes (default: one per core, at most 8)")
    add("--scheduler", metavar="ADDRESS", help="run on an existing Dask cluster")
    add("--summary-only", action="store_true", help="for networks, write the summary and run no notebooks")
    add("--force", action="store_true", help="also rebuild reports that are up to date")
    add("--clean", action="store_true", help="remove the files of these runs, or of the whole plan")
    command("data", "Download the public datasets")
    command("init", "Copy the workbook into a folder").add_argument("folder", metavar="DIR", type=Path)
    return parser


def _job_arguments(parser: argparse.ArgumentParser, flag: str) -> Any:
    """Add what the jobs share; return the way to add the job's own options."""
    add = parser.add_argument
    add("files", nargs="+", metavar="FILE", help="one instrument or a joint table; a folder or quoted glob is joined")
    add("--reference", metavar="COL", action="append", help="the reference's column")
    add(flag, dest="sensors", metavar="COL", action="append", help="a column to assess (repeatable)")
    add("--pollutant", metavar="NAME", help="pm25, pm10, no2, o3, so2, co or benzene")
    add("--reference-file", metavar="FILE", help="if the reference is in a separate file")
    add("--json", action="store_true", help="print the result as JSON")
    add("--details", action="store_true", help="also print all tables, remarks and notes")
    add("--report", metavar="DIR", type=Path, help="also write an HTML and PDF report here")
    add("--title", metavar="TEXT", help="the report's title")
    add("--author", metavar="TEXT", help="the report's author")
    own = parser.add_argument_group("method").add_argument
    own("--limit", metavar="LEVEL", type=float, help="your own limit value")
    own("--directive", metavar="NAME", help="2008/50/EC (default), or 2024/2881 for the limits from 2030")
    own("--rules", metavar="FILE", help="your own rule file")
    own("--seed", metavar="N", type=int, help="random seed of the bootstrap (default 0)")
    _reading_arguments(parser, reference=True)
    return own


def _reading_arguments(parser: argparse.ArgumentParser, *, reference: bool) -> None:
    clock = "the reference's" if reference else "the first file's"
    add = parser.add_argument_group(f"choosing the data (in {clock} time; both ends are included)").add_argument
    for name, (_, usage, text) in DATA_OPTIONS.items():
        flag, value = usage.split()
        more: dict[str, Any] = {"action": "append", "help": f"{text} (repeatable)"} if is_repeatable(name) else {}
        add(flag, **{"dest": name, "metavar": value, "help": text} | more)
    add = parser.add_argument_group("reading the files (usually not needed)").add_argument
    if reference:
        add("--period", choices=PERIODS, help="average to this period first")
    else:
        add("--period", choices=(*PERIODS, UNAVERAGED), help="of the output; raw corrects each row as it is")
    add("--timezone", metavar="TZ", help="for time stamps without a UTC offset: Europe/Oslo, UTC, +01:00")
    add("--stamp", choices=("begin", "end"), help="which end of its period a time stamp marks")
    add("--shift", metavar="TIME", help="add this to the sensors' time stamps: 1h, -15min, -1d")
    add("--weather-stamp", choices=("begin", "end"), help="like --stamp, for the weather file")
    add("--where", metavar="COL=VALUE", action="append", help="keep only these rows, in each file that has COL")
    add("--sensor-unit", metavar="UNIT", help="ug/m3, mg/m3, ppb, ppm or raw, if the file does not say")
    add("--time", metavar="COL", help="the time column, or 'none' for rows that are already paired")
    add("--date-order", choices=("dmy", "mdy", "ymd"), help="for dates such as 01/02/2024")
    add("--decimal", metavar="MARK", help="',' or '.', for numbers such as 1,234")
    codes = "another word or code for a missing value, or above:N, below:N"
    add("--missing", metavar="CODE", action="append", help=codes)
    add("--sheet", metavar="NAME", help="the sheet of an Excel workbook")
    add("--temperature", metavar="COL", help="the temperature column, if it is not found automatically")
    add("--humidity", metavar="COL", help="the humidity column, if it is not found automatically")
    if reference:
        add("--reference-timezone", metavar="TZ", help="for the reference's file (default: same as --timezone)")
        add("--reference-stamp", choices=("begin", "end"), help="like --stamp, for the reference's file")
        add("--reference-shift", metavar="TIME", help="like --shift, for the reference")
        add("--reference-where", metavar="COL=VALUE", action="append", help="like --where, for the reference alone")
        add("--reference-unit", metavar="UNIT", help="like --sensor-unit, for the reference")


def _job(command: str, given: dict[str, Any]) -> None:
    job = JOBS[command]
    as_json = given.pop("json")
    details = given.pop("details")
    folder = given.pop("report", None)
    save = given.pop("save", None)
    _require_columns(command, given)
    dataset, parameters = split_options(given)
    if command == "evaluate" and "site" in dataset:  # it is read as a site, and then judged as a sensor
        parameters["site"] = dataset["site"]
    if folder is None and {"title", "author"} & set(parameters):
        raise InputError("--title and --author need a report. Add --report DIR.")
    if folder is not None:
        folder = Folder(folder)
        folder.require_writable()
        name = f"{safe_name(stem(dataset['files'][0]))}-{job.noun}"
        if save is not None and save.resolve() == (folder.path / f"{name}.json").resolve():
            raise InputError(f"{save} is the name of the report's own JSON file. Give --save another name.")
    result = job.run(dataset, parameters)
    try:
        _show(result, as_json, details, _next_command(command, result, dataset | parameters, save))
    finally:  # also if nobody reads the messages any more
        if save is not None:
            say(f"wrote {result.save(save)}")
    if folder is not None:
        _report(result, folder, name, parameters | {"dataset": dataset})


def _report(result: Any, folder: Folder, name: str, parameters: dict[str, Any]) -> None:
    import matplotlib

    from reu_lib.publish.of_result import publish_result

    matplotlib.use("agg")  # whatever the shell has set
    heading = {key: parameters.get(key) for key in ("title", "author")}
    try:
        publish_result(result, folder, name, heading, parameters)
    except (InputError, OSError) as error:
        raise RunFailed(str(error)) from None
    say(f"wrote {folder.path / name}.html", f"wrote {folder.path / name}.pdf")


def _show(result: Any, as_json: bool, details: bool, next_command: str) -> None:
    """Faults in the data come first. Standard output holds the result alone."""
    _say_each("warning", result.shown_first)
    if as_json:
        text = json.dumps(result.to_dict(), indent=2, allow_nan=False)
    else:
        text = result.text(details, next_command, "--details shows the rest.")
    try:
        print(text, flush=True)
    except BrokenPipeError:  # whoever read it has seen enough, but the files are still wanted
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    if details:
        _say_each("warning", [text for text in result.doubts() if text not in result.shown_first])
        _say_each("note", result.data.log.assumptions)


def _say_each(kind: str, texts: list[str]) -> None:
    for text in texts:
        say(wrapped(f"{kind}: {text}"))


def _next_command(command: str, result: Any, given: dict[str, Any], saved: Path | None) -> str:
    """The whole command for the next step, if that is one of ours."""
    if result.data.log.has_faults:
        return ""
    # Two units can have one name, so a checksum of their readings tells them apart.
    name = f"{result.data.file_name}-{zlib.crc32(result.data.column(result.data.sensors[0]).tobytes()):08x}"
    if command == "evaluate" and result.suggests_calibration:
        without_report = {key: value for key, value in given.items() if key not in ("title", "author")}
        return _command_line("calibrate", without_report | {"save": f"{name}-calibration.json"})
    if command == "calibrate" and saved is not None and result.suggests_applying:
        return _command_line("apply", {"calibration": saved, "files": ["NEW_FILE"], "out": f"{name}-corrected.csv"})
    return ""


def _command_line(command: str, given: dict[str, Any]) -> str:
    """With those of the options that the command takes."""
    commands: Any = next(action for action in build_parser()._actions if action.dest == "command").choices
    words = ["reu", command]
    for action in commands[command]._actions:
        value = given.get(action.dest, [])
        if isinstance(value, dict):
            value = [f"{column}={cell}" for column, cell in value.items()]
        for one in map(str, value if isinstance(value, list) else [value]):
            flag = action.option_strings[:1]
            words += [f"{flag[0]}={one}"] if flag and one.startswith("-") else [*flag, one]
    return subprocess.list2cmdline(words) if os.name == "nt" else shlex.join(words)


def _apply(calibration: Path, files: list[str], out: Path, **options: Any) -> None:
    from reu_lib.jobs.apply import corrected_table, write_table

    data, table = corrected_table(calibration, files, options.pop("use", None), options.pop("floor", None), options)
    write_table(table, out, data)
    _say_each("warning", data.log.warnings)
    _say_each("note", data.log.assumptions)
    counts = f"{table.corrected.count():,} corrected {period_words(data.period).removeprefix('the ')}"
    say(f"wrote {out}: {counts}, in {data.pollutant.unit}; {table.outside.sum():,} outside the fitted ranges")


def _verify(reports: list[Path], plan: Path | None = None) -> int:
    from reu_lib.jobs.verify import verify

    if plan or not reports:
        from reu_lib.publish.build import reports_with_results

        reports = [*reports, *reports_with_results(plan)]
    statuses = []
    for report in reports:
        try:
            check = verify(report)
            print(check, end="\n\n" if len(reports) > 1 else "\n", flush=True)
            statuses.append(0 if check.agrees else 1)
        except InputError as error:
            say(f"reu: error: {error}")
            statuses.append(2)
    if len(reports) > 1:
        print(f"{statuses.count(0)} of {len(reports)} reports could be confirmed.")
    return 1 if 1 in statuses else max(statuses)


def _read_selections(given: dict[str, Any]) -> None:
    for key in {"where", "reference_where"} & set(given):
        if not all("=" in text for text in given[key]):
            raise InputError(f"--{key.replace('_', '-')} takes COL=VALUE, such as parameter=pm25.")
        pairs = [text.split("=", 1) for text in given[key]]
        if len(dict(pairs)) < len(pairs):
            raise InputError(f"--{key.replace('_', '-')} takes only one value for each column.")
        given[key] = dict(pairs)


def _require_columns(command: str, given: dict[str, Any]) -> None:
    flags = {"reference": "--reference"}
    if command != "evaluate" or "calibration" not in given:  # a saved calibration knows the other two
        flags |= {"sensors": "--candidate" if command == "equivalence" else "--sensor", "pollutant": "--pollutant"}
    if missing := [flag for key, flag in flags.items() if key not in given]:
        from reu_lib.reader.pipeline import columns_of

        source = Source.of({key: given.get(key) for key in ("files", "reference_file", "sheet", "pollutant")})
        raise InputError(f"Give {listing(missing)}. {columns_of(source)}")


def _joined(arguments: Sequence[str]) -> list[str]:
    """`--timezone -05:00` as one argument, since argparse would take the value for an option."""
    joined: list[str] = []
    for argument in arguments:
        if joined and joined[-1] in SIGNED_OPTIONS and re.match(r"-(?!-\w)", argument):
            joined[-1] += f"={argument}"
        else:
            joined.append(argument)
    return joined


def _dispatch(command: str, given: dict[str, Any]) -> int:
    _read_selections(given)
    if command == "apply":
        _apply(**given)
    elif command in JOBS:
        _job(command, given)
    elif command == "verify":
        return _verify(**given)
    elif command == "build":
        from reu_lib.publish.build import build

        return build(**given)
    elif command == "data":
        from reu_lib.inputs.registry import fetch

        fetch()
    else:
        from reu_lib.publish.folder import copy_workbook

        copy_workbook(given["folder"])
        say(
            f"The workbook is in {given['folder']}. Go to that folder. There, `reu build` makes all reports.",
            "To work in a notebook, install JupyterLab beside the workbook (pip install jupyterlab), and run:",
            "  jupyter lab --notebook-dir=. notebooks/start_here.ipynb",
        )
    return 0


def main(argv: Sequence[str] | None = None) -> int:
    os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")  # whose memory is given back once a file is read
    if argv is None:  # pandas and SciPy make very many objects, which need not be searched for garbage, or at the end
        gc.set_threshold(50_000)
        atexit.register(gc.freeze)
    spell_out_on(sys.stdout, sys.stderr)
    arguments = build_parser().parse_args(_joined(sys.argv[1:] if argv is None else argv))
    given = {key: value for key, value in vars(arguments).items() if value is not None}
    if given["command"] != "build":  # in a plan, the options have their Python names
        os.environ[AS_FLAGS] = "1"
    try:
        return _dispatch(given.pop("command"), given)
    except InputError as error:
        say(f"reu: error: {error}")
        return 2
    except OSError as error:
        say(f"reu: error: {error.filename or 'a file'}: {error.strerror or error}.")
        return 2
    except RunFailed as error:
        say(f"reu: error: {error}")
        return 1
    except KeyboardInterrupt:
        say("reu: interrupted. Finished reports are kept; run the command again to continue.")
        return 130
    finally:
        os.environ.pop(AS_FLAGS, None)
