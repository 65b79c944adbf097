"""Runs inside ParaView, and calls the functions that `paraview_programs.Remote` sends on standard input."""

import json
import os
import traceback
from types import SimpleNamespace

import numpy as np
from paraview import servermanager, simple
from vtkmodules.util.numpy_support import vtk_to_numpy

from pvtumour.algorithms.team import Team

PROCESS = servermanager.vtkProcessModule.GetProcessModule()
TEAM = Team(PROCESS.GetGlobalController() if PROCESS.GetSymmetricMPIMode() else None)  # who runs this file


def arrays(data):
    """A grid's points, point arrays and field values, or a table's columns."""
    found = {}
    if data.IsA("vtkPointSet") and data.GetNumberOfPoints():
        found = {"points": vtk_to_numpy(data.GetPoints().GetData()).copy(), "cells": data.GetNumberOfCells()}
    main = data.GetRowData() if data.IsA("vtkTable") else data.GetPointData()
    for group in (data.GetFieldData(), main):
        for array in filter(None, map(group.GetArray, range(group.GetNumberOfArrays()))):
            values = vtk_to_numpy(array).copy()
            found[array.GetName()] = values if group is main else values[0]
    return found


def frame(source, time=None):
    """A source's output on this rank, at the given time or else as it stands."""
    if time is not None:
        source.UpdatePipeline(time)
    return arrays(source.GetClientSideObject().GetOutputDataObject(0))


def pieces(source, time):
    """A source's output on each rank."""
    source.UpdatePipeline(time)
    ranks = servermanager.ActiveConnection.GetNumberOfDataPartitions()
    if TEAM.size > 1:
        return TEAM.all_gather(json.loads(encode(frame(source))))
    return [arrays(servermanager.Fetch(source, rank)) for rank in range(ranks)]


def count_steps(source):
    """A list that gains an entry for each step that the source computes from now on."""
    steps = []

    def note(algorithm, _event):
        steps.append(algorithm.GetProgress())

    source.GetClientSideObject().AddObserver("ProgressEvent", note)
    return steps


def plane(cells=12):
    """The square [−1, 1]² in quadrilaterals, so small that it needs a wide interface."""
    corners = {"Origin": (-1, -1, 0), "Point1": (1, -1, 0), "Point2": (-1, 1, 0)}
    return simple.Plane(XResolution=cells, YResolution=cells, **corners)


def change(proxy, **values):
    """As ParaView 5's SetProperties and 6's Set."""
    for name, value in values.items():
        setattr(proxy, name, value)


def curves(chart, table):
    """The table's columns that the chart draws: all but those that it hides."""
    series = chart.Representations[0].SMProxy.GetProperty("SeriesVisibility")
    entries = [series.GetElement(index) for index in range(series.GetNumberOfElements())]
    hidden = {name for name, shown in zip(entries[::2], entries[1::2], strict=True) if shown == "0"}
    return sorted(frame(table).keys() - hidden)


def clear():
    if simple.GetViews():  # a new session takes half a second, and ResetSession breaks 5.11's animation
        simple.Disconnect()
        simple.Connect()
    for source in sorted(simple.GetSources().values(), key=lambda source: -source.GetGlobalID()):
        simple.Delete(source)


def encode(value):
    return json.dumps(value, default=lambda array: {"@": array.tolist()} if array.ndim else array.item())


def serve():
    os.dup2(1, 2)  # keeps messages and answers in order
    helpers = {helper.__name__: helper for helper in (frame, pieces, count_steps, plane, change, curves)}
    with open(0) as jobs, open(1, "w", closefd=False) as answers:
        while job := TEAM.all_gather(TEAM.rank == 0 and jobs.readline())[0]:
            source, name, arguments = json.loads(job)
            names = {"np": np}
            exec(source, names)  # noqa: S102
            try:
                answer = True, names[name](SimpleNamespace(**vars(simple), **helpers), *arguments)
            except Exception:
                answer = False, traceback.format_exc()
            clear()
            if TEAM.rank == 0:
                print("@answer", encode(answer), file=answers, flush=True)


serve()
