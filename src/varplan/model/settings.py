"""Every tolerance and allowance of work, with its reason. None depends on the clock or on the number of cores."""

from typing import NamedTuple


class Tolerances(NamedTuple):
    verified_pu: float = 1e-6  # of every equation and limit in a schedule that is reported
    replayed_pu: float = 1e-5  # a plan may sit on a limit within the above, and a replay moves that error around
    balanced_pu: float = 1e-10  # where Newton's method ends: far inside verification, and above rounding
    reactive_switch_pu: float = 1e-8  # plans sit exactly on Q limits, and rounding must not switch them back and forth
    curtailed_pu: float = 1e-6  # a source nearer than this to its most P is not curtailed
    hollow_pu: float = 1e-7  # a source farther outside its capability would not pass verification
    least_gap_basis: float = 0.01  # of the day's cost scale; a cost that is nearer to zero makes a share meaningless
    near_voltage_pu: float = 1e-4  # a voltage this near its limit is shown as at it: solvers stop a little inside
    near_share: float = 1e-3  # likewise for other quantities, as a share of their size
    tight_voltage_pu: float = 0.002  # the report warns of less room: a few percent of load move a voltage this far
    tight_loading_percent: float = 3.0  # likewise below a rating; it is the usual error of a day-ahead load forecast
    margin_step_pu: float = 5e-4  # a margin is proposed in such steps, since samples tell it no more finely
    gap: float = 1e-3  # at which a run ends, unless asked for another
    contradiction: float = 1e-5  # of a period's cost: what the tolerance of verification may be worth


class LocalSolves(NamedTuple):
    newton_iterations: int = 60  # steps on an old Jacobian converge only linearly
    buses_of_overhead: int = 25  # a local solve's fixed work, as so many more buses
    hasty_buses: int = 5_000  # from here Ipopt needs minutes to give up, so the day at rest does without it
    polish_iterations: int = 8  # from a state that is nearly balanced already
    reactive_rounds: int = 60  # of buses reaching and leaving Q limits in one power flow
    joint_reactive_rounds: int = 8  # after these, one bus switches a round, which breaks cycles
    objective_size: float = 50.0  # Ipopt's tolerances are absolute, so it sees the cost scale as this
    on_target_steps: float = 1e-4  # a smaller move from whole positions is the solver's noise
    compared_hollows: int = 6  # sources whose other stretches of capability get a solve each
    binding_pu: float = 1e-5  # an interior-point solver ends this near a limit that binds
    reach_steps: float = 3.0  # limits that are farther away are left out of the sensitivity
    voltage_give_pu: float = 0.002  # over which a binding voltage limit is released, at a softness of 1
    power_give_pu: float = 0.2  # likewise a source's limit


class Outages(NamedTuple):
    reported_pu: float = 1e-4  # to which limits after an outage are promised; a smaller excess is not listed
    tolerance_pu: float = 5e-5  # of a limit after an outage: half of that, to leave room for another tool's power flow
    settled_pu: float = 1e-6  # a last step of the voltages, which leaves a smaller error still
    partly_settled_pu: float = 1e-3  # the same for part of an outage, which only shows where the voltage collapses
    switch_pu: float = 1e-7  # a voltage that is less far on the wrong side of its setpoint switches nothing
    voltage_by_q: float = 0.05  # what an excess over a Q limit counts for in that: a usual reactance behind a bus
    chord_iterations: int = 20  # on the intact grid's Jacobian; an outage that needs more gets Newton's method
    newton_iterations: int = 12  # even at the nose of the curve, each one quarters the mismatch
    limit_rounds: int = 3  # of reaching and leaving Q limits within one such iteration
    batch_entries: int = 100_000  # outages x buses that are solved at once: their arrays then stay in the cache
    unsolved_pu: float = 0.5  # what an outage without a solution is paid for: worse than any voltage that has one
    large_entries: int = 300_000  # outages x buses, from which a screening takes half a second
    most_watched: int = 120  # of the outages that only pay a price: the dearest. The others are paid for as they come
    kept_watched: int = 40  # up to so many, an outage stays watched: that costs less than to find it again
    sparing_rounds: int = 2  # of the search, where screenings are dear or only a diagnosis is wanted
    rounds: int = 20  # of solving and linearising again
    stalls: int = 2  # rounds in a row that gain next to nothing, after which the best so far stands
    priced_screenings: int = 2  # of all outages in one solve, after which what they still break is simply paid for
    strict_rounds: int = 4  # after these, a row from the other side of a kink is never dropped, which ends cycles
    stuck_rounds: int = 2  # in a row that miss a hard limit as their rows foretell, after which it is given up
    negligible: float = 2e-5  # of a period's cost scale: an error of the rows that is not worth another solve
    negligible_share: float = 5e-3  # likewise, of what is paid for violations
    rough: float = 10.0  # times those and the tolerance, for positions that are not whole and so only guide the search
    hard_price: float = 300.0  # of 1 p.u., in prices of a step: a step that helps by less than its inverse is no cure
    near_pu: float = 0.004  # a limit that an outage brings so near is watched, which saves screening again
    rows_a_limit: int = 3  # an outage's worst buses or branches: more than these rarely take turns
    outages_a_limit: int = 3  # that get rows in one round for the same bus or branch
    idle_solves: int = 3  # after which a row that has not bound is forgotten
    least_multiplier: float = 1e-2  # in the solver's cost: an interior-point solver leaves less on a row that is slack
    alike_share: float = 0.02  # gradients that differ by less are one row
    adjoint_steps: int = 2  # on the intact Jacobian; the gradient's error then is of third order in the outage
    adjoint_error: float = 0.02  # that these may leave; beyond it, the outage's own Jacobian is factorised
    usual_voltage_pu: float = 0.01  # how far a solve moves a magnitude or an angle
    least_effect_pu: float = 5e-6  # of such a move, for an entry to be kept: the next round corrects the rest
    row_entries: int = 80  # at most, which keeps the factorisation sparse
    least_collapse_pu: float = 0.02  # by which the rows try to lift a voltage that collapses


class InteriorPoint(NamedTuple):
    feasible_pu: float = 1e-8  # where the mismatch has stopped falling fast; far inside verification
    stationary: float = 1e-7  # of the largest multiplier
    gap: float = 1e-5  # of duality, where the cost is about `objective_size`
    iterations: int = 50  # thrice what a warm start takes
    cold_iterations: int = 90  # twice what a cold start takes on the largest grids
    short_steps: int = 8  # in a row, each under 2% of Newton's: the period is probably infeasible
    cold_short_steps: int = 20  # a cold start on a large grid begins with a dozen of them
    warm_start: tuple[float, float] = (1e-3, 3e-3)  # the least distance from a bound, and the barrier
    cold_start: tuple[float, float] = (1e-2, 0.1)
    variable_shift: float = 1e-7  # on the diagonal, so that any order of pivots will do
    row_shift: float = 1e-9
    relative_row_shift: float = 1e-12  # of a row's size squared; less, and a short line's rounding swamps the Hessian
    refined: float = 1e-6  # the residual, as a share of the right-hand side, at which a step is exact enough
    refinements: int = 4


class Relaxations(NamedTuple):
    constant_row_pu: float = 1e-9  # a row without columns that is missed by less holds
    least_regularisation: float = 1e-9  # less breaks down on ratio taps
    most_regularisation: float = 1e-7  # more stalls on branches of very low impedance
    regularisation_times_admittance: float = 1e-3  # between those two
    retry_factor: int = 20  # on the regularisation, after a breakdown
    gap: float = 1e-5  # the conic solver's, in the period's cost scale: far inside any gap that is asked for
    lossless_ratio: float = 0.02  # of resistance to reactance, under which false current costs too little
    large_grid_buses: int = 1_000  # from here cliques have three buses; a fourth takes twice the time, for 0.01%
    star_branches: int = 3  # of a bus whose neighbours share its clique; more would make the cliques too large
    exact_fill_degree: int = 24  # above it, counting fill costs more than it saves


class BatchedConic(NamedTuple):
    least_rows: int = 2_500  # of a relaxation, below which Clarabel is quicker
    gap: float = 1e-4  # in the period's cost scale: under a tenth of the gap that a run aims for
    acceptable: float = 10.0  # times that, where rounding stops it early
    iterations: int = 70
    half_way: float = 0.05  # the gap at which a like program starts: a later iterate is too near its own cones' edges
    retreat: float = 0.12  # from those edges, for each unit by which a start misses its program
    kept_starts: int = 12  # of as many periods; each is as large as a solution
    stalls: int = 5  # steps in a row that gain under a tenth
    shift: float = 1e-7  # on the diagonal: less breaks down without pivoting, and more slows the last steps
    equilibrations: int = 3
    step_share: float = 0.95  # of the way to a cone's edge


class Disjunctions(NamedTuple):
    length_by_impedance: float = 0.3  # a branch of the median impedance is this much longer than one of none
    gap: float = 3e-5  # the conic solver's: these are asked for only where the last hundredths of a percent count
    most_rows: int = 600_000  # of one period's program, which then takes about a gigabyte
    covered: float = 0.9  # of what all devices' rounding may cost: the many that make up the rest are left as they are
    least_mix: float = 0.02  # a device with less of its share elsewhere stands at one position
    pure_steps: float = 0.3  # a side with a smaller variance is not worth dividing
    first_buses: int = 2  # of a neighbourhood, which then grows to twice its size and as many more


class Search(NamedTuple):
    continuous_rounds: int = 4  # of solving the periods and coupling them
    continuous_settled: float = 3e-4  # of the cost: how much may rest on the model's curvature, and not on solves
    least_proximal: float = 1e-5  # of the cost scale; it settles a position that costs nothing
    proximal: float = 0.3  # of a device's own curvature; it keeps a period near the coupled day
    projection_rounds: int = 8  # between the feasible positions and the switching rules
    apart_steps: float = 1e-3  # at which those two count as met
    coupling_room_steps: float = 1e-4  # added to every rule, so that a held device still leaves an interior
    coupling_iterations: int = 60  # the best iterate serves if they run out
    coupling_tolerance: float = 1e-6  # on complementarity; the prices need no more
    remembered_planes: int = 12  # tangents, and feasibility cuts, a period: more only slow the moves
    group_states: int = 2_500  # joint positions of a group that moves at once
    group_states_with_limits: int = 20_000  # the same, times the counts of steps that are followed
    sweeps: int = 6  # over all devices in one descent; later ones gain little
    crossover_rounds: int = 12  # of raising the price of steps beyond a limit
    crossover_choices: int = 40  # a period's cheapest points, whose pairs are all compared
    softness: float = 0.25  # of the sensitivity at whole positions, from which moves are short
    coarse_step: float = 5e-3  # of a period's cost: the curvature of one step, beyond which the surrogate is doubted
    coarse_days: int = 2  # solves a period that such doubts may take
    few_positions: int = 400  # joint ones, up to which all untried ones are considered at once
    followed_states: int = 200_000  # the same, times the counts of steps that are followed
    worth_a_guess: float = 1e-4  # of the cost: the least hope for which a coarse step is evaluated
    worth_a_round: float = 2e-6  # of the cost: the least promise for which the day is evaluated again
    large_worth: float = (
        2e-5  # the same from `national_buses`, where two rounds that gain under half of it are the last
    )
    national_buses: int = 1_000  # from here a round takes seconds, and the first rounding is within 0.005% already
    worth_another: float = 1e-5  # the same, after a round that gained nothing
    roundings: int = 4  # of a day with more than a few devices, which moves of a group cannot cover
    grouped_roundings: int = 2  # the best of those, whose devices then move in groups too, which takes longest
    few_devices: int = 3  # that one group covers
    rounds: int = 8  # of evaluating and descending from one start
    unguided_bus_solves: int = 30_000  # buses times solves that periods without a positive price may take
    perturbation_steps: float = 0.5  # the spread of a restart, which changes about a third of the roundings
    rescue_rounds: int = 12  # of searching and proving while there is neither schedule nor proof
    fruitless_restarts: int = 6  # in a row, after which a search with nothing left to prove ends


class Proof(NamedTuple):
    joint_entries: int = 6_000_000  # periods x joint positions, up to which all are tabulated: 48 MB
    joint_states: int = 12_000_000  # the same, times the counts of steps that are followed
    small_table: int = 200_000  # entries, whose cheapest way costs next to nothing
    alike_periods: int = 4  # that get a cut from each solve of another
    alike_if_infeasible: int = 12  # a ray carries farther than a bound
    undivided_steps: float = 1e-3  # a variance of the shares, under which branching gains nothing
    tried_grid_buses: int = 60  # from here two periods go first, to show what junctions are needed
    large_grid_buses: int = 200  # from here a relaxation takes as long as twenty local solves
    large_roots: float = 0.75  # relaxations a period in the default run on a large grid; a small one gets one
    tightened_buses: int = 6  # in one round of a period's boxes; each takes up to six relaxations
    least_box_pu: float = 1e-4  # left beside each limit, so that the boxes keep an interior
    ceiling_share: float = 2e-3  # of a period's cost: room above the best schedule for one that switches less
    least_gain: float = 0.03  # of the gap: rounds that close less count as stalled
    unlike: float = 0.05  # a gap from two periods alone, beyond which periods lend each other too little
    beyond_rounding: float = 4e-4  # of the cost: more periods are solved while the gap is this far above the rounding's
    narrowing_rounds: int = 2  # of one period's boxes in one task; later ones gain little
    divisions: int = 30  # of one period's boxes at one set of positions, in one task
    inexact: float = 5e-4  # of a period's cost: a relaxation this far under a local solve gets more junctions
    wide_gap: float = 5e-3  # beyond it, the default run allows itself more
    least_periods: int = 24  # a shorter day gets as many solves as this one
    most_of_the_gap: float = 0.75  # the share of the rounding loss for which one or two devices are branched on at once
    batch: int = 8  # solves between two updates of the bound; fixed, so that the number of cores changes nothing


class Iogrm(NamedTuple):
    samples_per_bus: int = 10  # the paper's L = 10 n
    recoveries: int = 4  # draws from a penalised day, while there is no schedule
    repairs: int = 6  # after each draw; half as many once there is a schedule
    descents: int = 4  # draws from a day that is kept near the best schedule
    tap_reach_steps: int = 2  # either way, in each descent
    worth_a_descent: float = 5e-4  # the share of the cost that the last one must have saved
    rank_one: float = 1e-6  # eq. 73 below this is the solver's noise
    settled: float = 2e-5  # the share of the cost below which another step is not worth a solve
    steps: int = 14  # of one rank-one iteration
    finest_gap: float = 1e-8  # that the conic solver can reach
    largest_plain_mu: float = 30.0  # above it, the objective is scaled down
    mu_factor: float = 5.0  # when the rank stalls
    mu_raises: int = 4  # after which the limits are taken to keep W from rank one
    mu_margin: float = 4.0  # over the price at which rank one breaks even
    least_cost: float = 1e-2  # of the period's cost scale; stands in for a cost near zero
    shortlist: int = 512  # distinct candidates held at once
    negligible: float = 1e-5  # of the best cost: a candidate must promise more
    days_of_solves: tuple[int, int] = (2, 8)  # least and most for one draw; large grids get the least
    entries_for_one_day: int = 40_000  # of the solver's system; a grid of a quarter of this size gets four
    day_entries: int = 4_000_000  # in the solver's system for the day; beyond it, periods stand in for their neighbours
    token_price: float = 0.01  # of a negative price's magnitude, in its place
    repair_nodes: int = 200  # a limit on work, not on time, so that runs repeat
    repair_gap: float = 0.1  # the distance is only a guess at the cost
    cost_of_a_step: float = 0.02  # of a period's cost scale: a guess at what standing one step from the target costs


class Diagnosis(NamedTuple):
    period_rounds: int = 20  # while a period may still prove feasible
    day_rounds: int = 20  # of joining the periods into a day
    easing_rounds: int = 3  # when all that is left to gain is a smaller amount
    near_enough: float = 1.03  # times the least infeasibility: advice is given to three digits only
    controlled_weight: float = 30.0  # or a setpoint would pass its limit to hide the trouble at the buses behind it
    power_weight: float = 100.0  # for an average bus's load: power is added only where no limit can give way instead
    outage_price: float = 200.0  # of 1 p.u. after an outage, in cost scales: ten times what a binding limit is worth
    no_generation_weight: float = 3.0  # a surplus belongs to the bus that makes it


class Offer(NamedTuple):
    scale: float = 10.0  # percent of what the grid carries: a range's cost scale, as a step moves more Q than loss
    periods_a_task: int = 12  # each starts from the one before; fixed, so that the number of cores changes nothing
    whole_solves: int = 8  # at whole positions, for one end of one period
    room: float = 1e-3  # of the range's width, between an end and its bound, above which more positions are tried
    further_bus_solves: int = 10_000  # buses times solves, for one end, in periods whose bound leaves room
    further_solves: int = 40  # of those, in one period
    near_enough: float = 2e-5  # of what the grid carries: a smaller gain is not worth a solve
    gap: float = 0.01  # of the range's width, between an end and its bound, at which relaxations stop
    splits: int = 2  # of a period's positions in a radial grid, where the rounding of a tap is most of what is left
    round: int = 4  # relaxations of a meshed grid between two loans of their multipliers
    least_relaxations: int = 8  # for one end over the day; a longer day gets more by the next
    relaxations_a_period: float = 0.125  # so that a range takes about as long as two or three plans


class Settings(NamedTuple):
    tolerance: Tolerances = Tolerances()
    local: LocalSolves = LocalSolves()
    outage: Outages = Outages()

    interior: InteriorPoint = InteriorPoint()
    relaxation: Relaxations = Relaxations()
    batched: BatchedConic = BatchedConic()
    disjunction: Disjunctions = Disjunctions()
    search: Search = Search()
    proof: Proof = Proof()
    iogrm: Iogrm = Iogrm()
    diagnosis: Diagnosis = Diagnosis()
    offer: Offer = Offer()


SETTINGS = Settings()
