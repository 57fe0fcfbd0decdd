"""The public interface as facts about subjects, so that two releases can be compared."""

import argparse
import inspect

import numpy as np
import pmt
import yaml
from companion import DEFINITIONS
from flowgraphs import messages_of, run

import jedadmm
from gnuradio import blocks, gr
from gnuradio import jedadmm as module
from jedadmm._cli import _parser

_DEMAND = "requires "  # the one kind of fact that may go, and may not come
_ANY_VALUE, _CHOICE = "takes any value", "takes the choice "

_FLAT = jedadmm.FrameFormat(users=2, data_len=32)
_OFDM = jedadmm.FrameFormat(users=2, data_len=8, subcarriers=48)
_LINKS = [
    (_FLAT, "transmitter", "detector"),
    (_FLAT, "single_carrier_transmitter", "single_carrier_receiver"),
    (_OFDM, "ofdm_transmitter", "ofdm_receiver"),
]


def describe():
    """Every fact about today's interface, by subject."""
    found = {**_names(), **_attributes(), **_tags(), **_definitions(), **_commands()}
    return {subject: list(facts) for subject, facts in sorted(found.items())}


def breaks(released, today):
    """What a program written against `released` could miss, or be newly asked for."""
    found = []
    for subject, facts in released.items():
        if subject not in today:
            found.append(f"{subject} is gone")
            continue
        now = today[subject]
        waived = (_DEMAND, _CHOICE) if _ANY_VALUE in now else _DEMAND
        lost = [fact for fact in facts if fact not in now and not fact.startswith(waived)]
        found += [f"{subject} no longer {fact}" for fact in lost]
        found += [f"{subject} now {f}" for f in now if f.startswith(_DEMAND) and f not in facts]
    return found


def signature(function):
    """The facts that decide which calls work, and what they mean."""
    for position, p in enumerate(inspect.signature(function).parameters.values()):
        if p.kind in (p.VAR_POSITIONAL, p.VAR_KEYWORD):
            yield f"takes further {p.kind.description} arguments"
            continue
        if p.kind != p.POSITIONAL_ONLY:
            yield f"takes the keyword {p.name}"
        if p.kind != p.KEYWORD_ONLY:
            yield f"takes {p.name} at position {position}"
        yield _DEMAND + p.name if p.default is p.empty else f"defaults {p.name} to {p.default!r}"


def _names():
    found = {"jedadmm.ALGORITHMS": [f"holds {name}" for name in jedadmm.ALGORITHMS]}
    for package in (jedadmm, module):
        found[package.__name__] = [f"exports {name}" for name in sorted(package.__all__)]
    for name in module.__all__:
        if callable(value := getattr(module, name)):
            found[f"{name}()"] = signature(value)
    return found


def _attributes():
    """Of instances, since most are set in constructors. GNU Radio's own are left out."""
    channel, receiver = jedadmm.ChannelModel(4, 2), jedadmm.Receiver(_FLAT)
    sent = jedadmm.simulate_frames(_FLAT, channel, snr_db=20, frames=1)
    instances = [_FLAT, channel, receiver, sent, receiver.detect(sent.y)]
    instances += [module.ber_counter(), module.channel_emulator(_FLAT, 4)]
    for fmt, sender, taker in _LINKS:
        instances += [getattr(module, sender)(fmt), getattr(module, taker)(fmt, 4)]
    nothing = gr.io_signature(0, 0, 0)
    stock = {*dir(gr.basic_block("", None, None)), *dir(gr.hier_block2("", nothing, nothing))}
    stock.update(dir(blocks.copy))
    found = {}
    for instance in instances:
        kind = type(instance).__name__
        names = [name for name in dir(instance) if not name.startswith("_") and name not in stock]
        found[kind] = [f"has {name}" for name in names]
        for name in names:
            if inspect.isroutine(value := getattr(instance, name)):
                found[f"{kind}.{name}()"] = signature(value)
    return found


def _tags():
    """The keys that each link really puts in its tags and messages."""
    found = {}
    vectors = {"vector_in": True, "vector_out": True}
    for fmt, sender, taker in _LINKS:
        items = 3 * (fmt.subcarriers or 1) * fmt.data_len * fmt.bits_per_symbol
        bits = np.random.default_rng(0).integers(0, 2, items * fmt.users)
        transmitter = getattr(module, sender)(fmt, **vectors)
        coherence = {} if taker == "detector" else {"coherence_len": 0}
        channel = module.channel_emulator(fmt, 4, 30, **coherence, **vectors)
        receiver = getattr(module, taker)(fmt, 4, track_phase=True, **vectors)
        sinks = {sender: blocks.vector_sink_c(fmt.users), taker: blocks.vector_sink_c(fmt.users)}
        stores = {"channel_emulator": blocks.message_debug(), taker: blocks.message_debug()}
        source = blocks.vector_source_b(bits.tolist(), vlen=fmt.users)
        top_block = gr.top_block()
        top_block.connect(source, transmitter, channel, receiver, sinks[taker])
        top_block.connect(transmitter, sinks[sender])
        top_block.msg_connect(channel, "channel", stores["channel_emulator"], "store")
        top_block.msg_connect(receiver, "channel", stores[taker], "store")
        run(top_block)
        for name, sink in sinks.items():
            for tag in sink.tags():
                found.setdefault(f"{name}'s tag {tag.key}", _keys(pmt.to_python(tag.value)))
        for name, store in stores.items():
            found[f"{name}'s channel message"] = _keys(messages_of(store)[0][0])
    return found


def _keys(value):
    entries = sorted(value.items()) if isinstance(value, dict) else []
    return [f"has {key}, of type {type(entry).__name__}" for key, entry in entries]


def _definitions():
    found = {}
    for path in DEFINITIONS:
        block = yaml.safe_load(path.read_text("utf-8"))
        found[f"GRC {block['id']}"] = [
            f"has the message port {port['id']} among its {side}"
            for side in ("inputs", "outputs")
            for port in block.get(side, ())
            if port.get("domain") == "message"
        ]
        for parameter in block["parameters"]:
            options = parameter.get("options", [])
            default = parameter.get("default", options[0] if options else "")
            found[f"GRC {block['id']} {parameter['id']}"] = [
                f"defaults to {default}",
                *(f"offers {option}" for option in options),
                *([] if parameter.get("dtype") == "enum" else [_ANY_VALUE]),
            ]
    return found


def _commands():
    found = {}
    parser = _parser()
    [commands] = (a for a in parser._actions if isinstance(a, argparse._SubParsersAction))
    found["command"] = [f"takes {flag}" for a in parser._actions for flag in a.option_strings]
    for name, command in commands.choices.items():
        found[f"command {name}"] = [_DEMAND + a.dest for a in command._actions if a.required]
        positionals = [a for a in command._actions if not a.option_strings]
        for position, action in enumerate(positionals):
            found[f"command {name}, argument {position}"] = _flag(action)
        for action in command._actions:
            if action.option_strings and action.dest != "help":
                flag = max(action.option_strings, key=len)
                found[f"command {name} {flag}"] = _flag(action)
    return found


def _flag(action):
    yield from (f"is spelled {spelling}" for spelling in action.option_strings)
    counts = {None: [1], "?": [0, 1], "+": [1, "many"], "*": [0, 1, "many"]}
    yield from (f"takes {count} values" for count in counts.get(action.nargs, [action.nargs]))
    if action.nargs != 0:
        yield from [f"{_CHOICE}{choice}" for choice in action.choices or ()] or [_ANY_VALUE]
    if isinstance(action.default, list | tuple):
        yield from (f"has {value!r} in its default" for value in action.default)
    elif action.default is not None:
        yield f"defaults to {action.default!r}"
