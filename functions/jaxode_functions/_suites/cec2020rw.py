"""The 19 mechanical design problems, RC15 to RC33, of the CEC 2020 real-world constrained competition."""

from .._formulas import cec2006, design
from .._function import Function
from ._constrained import Row, from_row

CITATION = (
    'A. Kumar, G. Wu, M. Z. Ali, R. Mallipeddi, P. N. Suganthan, S. Das, "A test-suite of non-convex '
    'constrained optimization problems from the real-world and some baseline results", '
    "Swarm and Evolutionary Computation, 2020"
)

# fmt: off
ROWS = {
    15: Row("Speed reducer", design.speed_reducer_2020, (2.6, 0.7, 17, 7.3, 7.3, 2.9, 5), (3.6, 0.8, 28, 8.3,
        8.3, 3.9, 5.5), 2994.42446575674,
        (3.5, 0.7, 17, 7.3, 7.71531991147825, 3.35054094910589, 5.28665446498022)),
    16: Row("Refrigeration system", design.refrigeration, 0.001, 5, 0.0322130008839566,
        (*[0.001] * 6, 1.524, 1.524, 5, 2, 0.001, 0.001, 0.00729340078098922, 0.0875558317045525)),
    17: Row("Spring", design.spring, (0.05, 0.25, 2), (2, 1.3, 15), 0.0126652327883194,
        (0.051689061047128, 0.356717738942146, 11.2889658018739)),
    18: Row("Pressure vessel", design.pressure_vessel_2020, (0.51, 0.51, 10, 10), (99.49, 99.49, 200, 200),
        6059.71433504844,
        (13, 7, 42.0984455958549, 176.636595842439), integers=(0, 1)),
    19: Row("Welded beam", design.welded_beam_2020, (0.125, 0.1, 0.1, 0.1), (2, 10, 10, 2), 1.67021772627986,
        (0.198832307224329, 3.3373652986461, 9.19202432248105, 0.198832307224329)),
    20: Row("Three-bar truss", design.three_bar_truss, 0, 1, 263.895843376468,
        (0.788675134720735, 0.4082482901077)),
    21: Row("Multiple disk clutch brake", design.clutch_brake, (60, 90, 1, 0, 2), (80, 110, 3, 1000, 9),
        0.235242457900804,
        (70, 90, 1, 272.255132639712, 2)),
    22: Row("Planetary gear train", design.planetary_gears, (16.51, 13.51, 13.51, 16.51, 13.51, 47.51, 0.51,
        0.51, 0.51), (96.49, 54.49, 51.49, 46.49, 51.49, 124.49, 3.49, 6.49, 6.49), 0.52325,
        (48, 27, 15, 19, 14, 69, 3, 1, 4), integers=range(9)),
    23: Row("Step-cone pulley", design.step_cone_pulley, 0, (60, 60, 90, 90, 90), 16.0698687251223,
        (38.393739976976, 52.8029446869583, 70.3984498267904, 84.4957160685989, 90)),
    24: Row("Robot gripper", design.robot_gripper, (10, 10, 100, 0, 10, 100, 1), (150, 150, 200, 50, 150, 300,
        3.14), 2.54378635446987,
        (150, 149.882854337316, 200, 0, 149.999982006695, 100.942762768145, 2.29741169221864)),
    25: Row("Hydrostatic thrust bearing", design.thrust_bearing, (1, 1, 1e-6, 1), (16, 16, 1.6e-5, 16),
        1616.11976505075,
        (5.95551137149357, 5.38871591180826, 5.35869726574408e-6, 2.2566379786758)),
    26: Row("Four-stage gear box", design.gear_box, (*[6.51] * 8, *[0.51] * 14), (*[76.49] * 8, 4.49, 4.49,
        4.49, 4.49, *[9.49] * 10), 35.3592319733057,
        (21, 42, 21, 45, 21, 45, 22, 47, 1, 1, 1, 1, 7, 4, 6, 6, 6, 3, 3, 6, 6, 6), integers=range(22)),
    27: Row("Ten-bar truss", design.ten_bar_truss, 6.45e-5, 0.005, 524.450760647487,
        (0.0035132239407863, 0.001471427023552, 0.00351322311854093, 0.0014714328987021, 6.45e-5,
         0.000455894160814452, 0.00237008300508165, 0.00237009470798092, 0.00124179127800616,
         0.00124179315728153)),
    28: Row("Rolling element bearing", design.rolling_bearing, (125, 10.5, 4.51, 0.515, 0.515, 0.4, 0.6, 0.3,
        0.02, 0.6), (150, 31.5, 50.49, 0.6, 0.6, 0.5, 0.7, 0.4, 0.1, 0.85), 16958.2022869421,
        (131.2, 18, 5, 0.6, 0.6, 0.430066567216337, 0.64329576639515, 0.3, 0.0486960107837852, 0.6),
         integers=(2,)),
    29: Row("Gas transmission compressor", design.gas_compressor, (20, 1, 20, 0.1), (50, 10, 50, 60),
        2964895.41733917,
        (50, 1.17828395435143, 24.5925902196863, 0.388353077082048)),
    30: Row("Spring with standard wires", design.discrete_spring, (0.51, 0.6, 0.51), (70.49, 3, 42.49),
        2.6585591659696,
        (9, 1.22304100996381, 36), integers=(0, 2)),
    31: Row("Gear train", design.gear_train, 12, 60, 0,
        (25.5126404592311, 16.382761252294, 53.2683853102039, 54.3837157577197)),
    32: Row("Himmelblau's problem", cec2006.g04, (78, 33, 27, 27, 27), (102, 45, 45, 45, 45),
        -30665.5386717833,
        (78, 33, 29.9952560256816, 45, 36.7758129057883)),
    33: Row("Topology optimisation", design.topology, 0.001, 1, 2.63934649703604, (1,) * 30),
}
# fmt: on
_NOTES = {
    15: "The number of teeth, x3, is not rounded, and two constants differ from the classic problem's.",
    18: "x1 and x2 count sixteenths of an inch. The organisers list 5885.3327736, from unrounded ones.",
    19: "The moment of inertia, the deflection and the buckling load differ from the classic problem's.",
    21: "The official code rounds no variable, although they stand for whole numbers.",
    22: "The organisers list 0.52576870748, which is not the minimum. Their code sets g8 to 1e6 for a whole "
    "batch if one point's angle is undefined; here that holds for the one point.",
    24: "As in the official code, one run of Brent's search finds each extreme of the force. It can miss, "
    "and does so at the best point. Where the links do not close, f and the undefined g are 1e4. "
    "The organisers list 2.5287918415, and the competition's entries reached 2.5437856.",
    26: "As in the official code, all centre distances are measured from the first pinion, and g79 and g80 "
    "take the pinion of the stage before.",
    28: "The official code minimises the load capacity, which the report maximises. The organisers list "
    "14614.135715, which needs 4 balls; the final box starts at 5.",
    30: "g7 is 0, where the official code gives its rounding error. The organisers list 2.6138840583, "
    "from a release that did not round.",
    31: "The official code does not round the teeth. With whole teeth the minimum is 2.7008571e-12.",
    33: "The official code has no limit on the volume, and its constraints are never violated.",
}


def _milestones(dim: int) -> tuple[int, ...]:
    tenth = 10_000 if dim <= 10 else 20_000
    return tuple(range(tenth, 11 * tenth, tenth))


DESCRIPTIONS = tuple(
    row.description(f"cec2020rw/f{number}", _milestones(len(row.x_opt))) for number, row in ROWS.items()
)


def build(number: int, dim: int) -> Function:
    return from_row(f"cec2020rw/f{number}", ROWS[number], CITATION, _NOTES.get(number, ""))
