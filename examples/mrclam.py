"""How well do five real robots locate each other as their links fail?

The data are the UTIAS Multi-Robot Cooperative Localization and Mapping dataset (MRCLAM), by
K. Y. K. Leung, Y. Halpern, T. D. Barfoot and H. H. T. Liu, International Journal of Robotics
Research, 2011. FOLDER holds the files of one of its sets as they come, gzipped or not. The noise
levels here are for set 7.

    python mrclam.py FOLDER
"""

import argparse
from pathlib import Path

import networkx as nx

import netsim

CREDIT = "Data: UTIAS MRCLAM, by Leung, Halpern, Barfoot and Liu (IJRR 2011)"
ROBOTS = [1, 2, 3, 4, 5]
FILTERS = ["centralized", "sqdf", "dcl", "ci", "naive", "local"]
GATE = 13.8  # of readings with two components, one in a thousand exceeds it by chance


def build_scenario(folder: Path, with_landmarks: list[int]) -> netsim.Scenario:
    """All robots are linked, and sight each other. Only some use their readings of landmarks."""

    def file(name: str) -> Path:
        packed = folder / f"{name}.dat.gz"
        return packed if packed.is_file() else folder / f"{name}.dat"

    def by_robot(kind: str) -> dict[int, Path]:
        return {robot: file(f"Robot{robot}_{kind}") for robot in ROBOTS}

    R = [0.17**2, 0.02**2]
    return netsim.Scenario(
        dt=0.25,
        rounds=len(ROBOTS),  # dcl needs one for each robot
        system=netsim.System(model="unicycle", q=[0.025**2, 0.01**2, 0.04**2], P0=1e-4),
        team=netsim.Team(
            x0="truth",
            u=by_robot("Odometry"),
            landmarks={"path": file("Landmark_Groundtruth"), "columns": [1, 2, 3]},
        ),
        network=nx.complete_graph(ROBOTS),
        sensors=[
            netsim.Sensor(nodes=with_landmarks, kind="range_bearing", of="landmarks", R=R),
            netsim.Sensor(nodes="all", kind="range_bearing", of="nodes", R=R),
        ],
        measurements=netsim.Measurements(
            file=by_robot("Measurement"),
            truth=by_robot("Groundtruth"),
            aliases=file("Barcodes"),
            ignore_unknown=True,  # misread barcodes, and the other robots' readings of landmarks
        ),
        protocols=[{"name": name, "gate": GATE} for name in FILTERS],
    )


def main() -> None:
    parser = argparse.ArgumentParser(description="Locate the robots of MRCLAM over failing links.")
    parser.add_argument("folder", type=Path, help="the folder with Robot1_Odometry.dat and so on")
    parser.add_argument("--all-landmarks", action="store_true", help="not only for robot 1")
    parser.add_argument("--draws", type=int, default=10, help="link histories at each point")
    parser.add_argument("-o", "--out", type=Path, default="mrclam.png", help="the figure")
    arguments = parser.parse_args()
    try:
        scenario = build_scenario(arguments.folder, ROBOTS if arguments.all_landmarks else [1])
        scenario = scenario.set({"draws": arguments.draws})
    except netsim.InputError as error:
        parser.error(str(error))

    # Without landmarks, `local` drifts by metres, which would flatten all other curves.
    result = netsim.sweep(scenario, FILTERS[:-1], vary={"channel.failure": [0, 0.5, 0.75, 0.9]})
    print(result.table(["position_rmse", "anees"]))
    print(CREDIT)

    from matplotlib import pyplot

    figure, (left, right) = pyplot.subplots(1, 2, figsize=(10, 4), layout="constrained")
    result.plot("position_rmse", ax=left)
    if legend := result.plot("anees", ax=right).get_legend():
        legend.remove()  # the left panel has the same
    figure.suptitle(f"Landmarks for {'all robots' if arguments.all_landmarks else 'robot 1 only'}")
    figure.supxlabel(CREDIT, fontsize="small")
    figure.savefig(arguments.out)
    print(f"Figure: {arguments.out}")


if __name__ == "__main__":
    main()
