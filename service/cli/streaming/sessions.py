"""The sessions, and the group, that `rope stream` feeds."""

import argparse
import sys
from pathlib import Path
from typing import Any

from rope_client import Client
from rope_engine import Recording
from rope_engine.analysis import members, propose_tau_max
from rope_engine.analysis.checks import checked_settings
from rope_engine.errors import InputError
from service.cli import recording_options as options
from service.cli.progress import compiling_notice

NAME_LENGTH = 200


def open_sessions(
    client: Client, recordings: dict[str, Recording], args: argparse.Namespace
) -> tuple[dict[str, str], str | None]:
    """Each member's session, and their group if there are several."""
    if args.session:
        ids = dict.fromkeys(recordings, args.session)
        if (unit := client.session(args.session).time_unit) != "s":
            raise InputError(
                f"A recording's times are seconds, but the session's time_unit is {unit}."
            )
    else:
        ids = _new_sessions(client, recordings, args)
    sessions, group = list(ids.values()), None
    if len(ids) > 1:
        group = client.create_group(sessions, name=_title(", ".join(ids)), clock="shared").id
    target = f"group {group}" if group else f"session {sessions[0]}"
    print(f"Streaming into {target}; watch it at {client.url}/", file=sys.stderr)
    return ids, group


def _new_sessions(
    client: Client, recordings: dict[str, Recording], args: argparse.Namespace
) -> dict[str, str]:
    """Several files with no baseline get the first one's loop."""
    settings, baselines = options.estimator_settings(args), options.load_baselines(args)
    notes: list[str] = []
    frames = members.frames_for(recordings, options.load_frames(args), notes)
    if len(recordings) > 1 and not args.lsl_marks:
        if not (args.baseline or args.baseline_id) and args.lsl:
            notes = ["With no --baseline or --lsl-marks, locking is valid, but lags are arbitrary."]
        elif not (args.baseline or args.baseline_id):
            with compiling_notice():
                loop = members.first_loop(recordings, frames, args.tau_max, settings, notes)
            baselines = [loop] * len(recordings)
        sys.stderr.writelines(f"{note}\n" for note in notes)
    tethers = members.one_each(recordings, baselines, "baseline")
    keywords = {}
    for name, recording in recordings.items():  # all are checked before anything is created
        with members.naming_member(name):
            own = settings | {"baseline": tethers[name], "frame": frames[name]}
            keywords[name] = _session_keywords(recording, args.tau_max, own)
        if args.tau_max is None:
            whose = f" for {name}" * (len(recordings) > 1)
            proposed = f"{keywords[name]['tau_max']:g} s{whose}"
            print(f"tau_max: {proposed}, proposed from the file; see --tau-max", file=sys.stderr)
    common = _cues(args)
    if movements := settings.get("baselines"):
        common["baseline_ids"] = [
            client.create_baseline(b, name=n).id for n, b in movements.items()
        ]
    stored = {id(None): args.baseline_id}  # a shared baseline is stored once
    for baseline in baselines:
        if baseline and id(baseline) not in stored:
            stored[id(baseline)] = client.create_baseline(baseline, name="rope stream").id
    ids = {}
    for name in recordings:
        named = len(recordings) > 1 or args.member or args.lsl
        title = _title(name if named else Path(args.files[0]).name)
        keywords[name] |= common | {"baseline_id": stored[id(tethers[name])]}
        ids[name] = client.create_session(name=title, **keywords[name]).id
    return ids


def _cues(args: argparse.Namespace) -> dict[str, Any]:
    given = {"cues": args.cue, "cue_ahead": args.cue_ahead}
    return {name: value for name, value in given.items() if value is not None}


def _title(name: str) -> str:
    return name.encode(errors="replace").decode()[:NAME_LENGTH]


def _session_keywords(
    recording: Recording, tau_max: float | None, settings: dict[str, Any]
) -> dict[str, Any]:
    settings = checked_settings(recording, tau_max, settings)
    if tau_max is None:
        with compiling_notice():
            tau_max = propose_tau_max(recording, **settings)
        if tau_max is None:
            raise InputError("The file shows no clear rhythm. Give --tau-max.")
    return {k: v for k, v in settings.items() if k not in ("baseline", "baselines")} | {
        "tau_max": tau_max
    }
