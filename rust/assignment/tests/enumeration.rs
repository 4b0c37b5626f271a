//! The solver against enumeration, and its limits.

use coopmec_assignment::knapsack::{Item, Knapsack};
use coopmec_assignment::{Choice, Problem, Settings, Solution, Status, solve};
use coopmec_numerics::thread_pool::ThreadPool;

struct Random(u64);

impl Random {
    fn uniform(&mut self) -> f64 {
        self.0 = self.0.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1_442_695_040_888_963_407);
        (self.0 >> 11) as f64 / (1u64 << 53) as f64
    }

    fn below(&mut self, end: usize) -> usize {
        (self.uniform() * end as f64) as usize
    }
}

/// The bits of the seed choose round numbers, repeated tasks, identical knapsacks, limits and the cost of dropping.
fn draw(seed: u64, tasks: usize, knapsacks: usize) -> Problem {
    let (mut random, has) = (Random(seed.wrapping_mul(0x9E37_79B9_7F4A_7C15)), |bit: u32| seed >> bit & 1 == 1);
    let number = |random: &mut Random| if has(0) { random.below(5) as f64 / 4.0 } else { random.uniform() };
    let size = knapsacks as f64 / tasks as f64 * (0.7 + 0.8 * random.uniform());
    let limits = (0..2 * knapsacks).map(|_| 1 + random.below(2 * tasks / knapsacks + 1)).collect();
    let (mut problem, mut own) = (Problem { tasks, knapsacks, limits, choices: Vec::new() }, Vec::new());
    for task in 0..tasks {
        if task == 0 || !has(1) || random.below(3) == 0 {
            own.clear();
            if random.below(4) < 2 + 2 * usize::from(has(4)) {
                own.push(Choice::free(
                    0,
                    [1.0, 1e6, 2e-3, -1e-3][(seed >> 5 & 3) as usize] * (1.0 + 0.1 * number(&mut random)),
                ));
            }
            let home = random.below(knapsacks);
            for _ in 0..if has(2) { 1 } else { 4 } {
                let (knapsack, share) = ((home + random.below(3)) % knapsacks, 2.0 * size * number(&mut random));
                let share = if has(0) { (10.0 * share).round() / 10.0 } else { share };
                let mut choice = Choice::packed(0, 1e-3 * number(&mut random), knapsack, share);
                if has(3) {
                    choice.limits = [(!has(2)).then_some(knapsack), Some(knapsacks + random.below(knapsacks))];
                }
                let places = if has(2) { 0..knapsacks } else { knapsack..knapsack + 1 };
                own.extend(places.map(|knapsack| Choice { knapsack: Some(knapsack), ..choice }));
            }
        }
        problem.choices.extend(own.iter().map(|choice| Choice { task, ..*choice }));
    }
    problem
}

/// An overloaded ring of knapsacks that takes a long search.
fn hard() -> Problem {
    let (mut random, mut choices) = (Random(7), Vec::new());
    for task in 0..120 {
        let share = 0.15 + 0.25 * random.uniform();
        choices.push(Choice::free(task, 1.0));
        choices.extend((0..4).map(|step| Choice::packed(task, 1e-3 * random.uniform(), (task + step) % 30, share)));
    }
    Problem { tasks: 120, knapsacks: 30, limits: Vec::new(), choices }
}

/// Lowers `best` to the least cost of any assignment that goes on from `task`, with `spent` so far.
fn enumerate(problem: &Problem, task: usize, spent: f64, best: &mut f64, loads: &mut [f64], counts: &mut [usize]) {
    let own = |task: usize| problem.choices.iter().filter(move |choice| choice.task == task);
    let cheapest = |task| own(task).map(|choice| choice.cost).fold(f64::INFINITY, f64::min);
    if spent + (task..problem.tasks).map(cheapest).sum::<f64>() >= *best {
        return;
    } else if task == problem.tasks {
        *best = spent;
    }
    for choice in own(task).rev() {
        let (knapsack, limits) = (choice.knapsack.unwrap_or(0), || choice.limits.into_iter().flatten());
        let before = loads[knapsack];
        if before + choice.share <= 1.0 + 1e-12 && limits().all(|limit| counts[limit] < problem.limits[limit]) {
            loads[knapsack] += choice.share;
            limits().for_each(|limit| counts[limit] += 1);
            enumerate(problem, task + 1, spent + choice.cost, best, loads, counts);
            limits().for_each(|limit| counts[limit] -= 1);
            loads[knapsack] = before;
        }
    }
}

fn run(problem: &Problem, settings: Settings) -> Solution {
    let solution = solve(problem, &settings, &ThreadPool::new(1));
    assert_eq!(solution.cost, solution.assignment.as_ref().map_or(f64::INFINITY, |found| problem.cost_of(found)));
    solution
}

#[test]
fn small_problems_of_every_kind_match_enumeration() {
    let (mut infeasible, mut branched) = (0, 0);
    for seed in 0..std::env::var("DRAWS").map_or(5000, |draws| draws.parse().unwrap()) {
        let problem = draw(seed, 4 + seed as usize % 7, [1, 2, 3, 3, 4][seed as usize % 5]);
        let (mut least, mut loads, mut counts) =
            (f64::INFINITY, vec![0.0; problem.knapsacks], vec![0; problem.limits.len()]);
        enumerate(&problem, 0, 0.0, &mut least, &mut loads, &mut counts);
        let solution = run(&problem, Settings::default());
        branched += usize::from(solution.nodes > 1);
        if least == f64::INFINITY {
            assert_eq!(solution.status, Status::Infeasible, "seed {seed}");
            infeasible += 1;
            continue;
        }
        assert!(solution.bound <= least + 1e-12 * least.abs() + 1e-18, "seed {seed}: {solution:?} for {least}");
        assert!(solution.cost <= least + 1e-6 * least.abs() + 1e-18, "seed {seed}: {solution:?} for {least}");
        // Where costs cancel to 0, no relative gap can be proved.
        assert!(solution.status == Status::Optimal || least.abs() < 1e-12, "seed {seed}: {solution:?}");
        let cutoff = least - 1e-3 * least.abs() - 1e-9;
        let below = run(&problem, Settings { cutoff, ..Settings::default() });
        assert!(below.bound >= cutoff && below.bound <= least + 1e-12 * least.abs() + 1e-18, "seed {seed}: {below:?}");
    }
    assert!(infeasible > 20 && branched > 20, "{infeasible} infeasible, {branched} branched");
}

#[test]
fn the_order_of_tasks_and_knapsacks_does_not_change_the_optimum() {
    for seed in 0..std::env::var("DRAWS").map_or(64, |draws| draws.parse::<u64>().unwrap() / 64) {
        let problem = draw(seed, 24, 6);
        let mirror =
            |choice: &Choice| Choice { task: 23 - choice.task, knapsack: choice.knapsack.map(|at| 5 - at), ..*choice };
        let mirrored = Problem { choices: problem.choices.iter().rev().map(mirror).collect(), ..problem.clone() };
        let [first, second] = [&problem, &mirrored]
            .map(|problem| run(problem, Settings { work_limit: 50_000_000, ..Settings::default() }));
        assert!(first.bound.max(second.bound) <= first.cost.min(second.cost) + 1e-12 * first.cost.abs(), "seed {seed}");
    }
}

#[test]
fn results_do_not_depend_on_the_threads() {
    let (problem, settings) = (hard(), Settings { work_limit: 400_000_000, ..Settings::default() });
    let [alone, shared] = [1, 3].map(|threads| solve(&problem, &settings, &ThreadPool::new(threads)));
    assert!(alone.nodes > 10);
    assert_eq!(alone, shared);
}

#[test]
fn identical_tasks_on_identical_knapsacks_need_no_search() {
    let identical = |tasks: usize, knapsacks: usize, drop_cost: Option<f64>| {
        let own = |task| {
            let packed = (0..knapsacks).map(move |knapsack| Choice::packed(task, 1e-3, knapsack, 0.4));
            packed.chain(drop_cost.map(|cost| Choice::free(task, cost)))
        };
        let problem = Problem { tasks, knapsacks, limits: Vec::new(), choices: (0..tasks).flat_map(own).collect() };
        run(&problem, Settings { node_limit: Some(1), ..Settings::default() })
    };
    assert_eq!(identical(17, 8, None).status, Status::Infeasible);
    assert_eq!(identical(16, 8, None).status, Status::Optimal);
    let solution = identical(1000, 100, Some(1.0));
    assert_eq!(solution.status, Status::Optimal);
    assert!((solution.cost - 800.2).abs() < 1e-9);
}

#[test]
fn every_limit_ends_the_search_and_keeps_the_warm_start() {
    let problem = hard();
    let start = run(&problem, Settings { work_limit: 200_000_000, ..Settings::default() });
    let warm = Settings { warm_start: start.assignment.as_deref(), ..Settings::default() };
    for (settings, status) in [
        (Settings { work_limit: 0, ..warm }, Status::WorkLimit),
        (Settings { node_limit: Some(3), ..warm }, Status::NodeLimit),
        (Settings { should_stop: &|| true, ..warm }, Status::Stopped),
        (Settings { cutoff: 0.0, ..warm }, Status::Cutoff),
    ] {
        let solution = run(&problem, settings);
        assert_eq!(solution.status, status);
        assert!(solution.cost <= start.cost && solution.nodes <= 3);
    }
    assert!(run(&problem, Settings { should_stop: &|| true, ..Settings::default() }).cost.is_finite());
}

#[test]
fn the_prices_are_those_of_the_linear_relaxation() {
    // Knapsack 1 holds two and a half tasks that each save 1. Limit 1 admits one of the two tasks that save 3.
    let mut choices: Vec<_> =
        (0..3).flat_map(|task| [Choice::free(task, 1.0), Choice::packed(task, 0.0, 1, 0.4)]).collect();
    for task in 3..5 {
        choices.extend([Choice::free(task, 3.0), Choice { limits: [Some(1), None], ..Choice::free(task, 0.0) }]);
    }
    let solution = run(&Problem { tasks: 5, knapsacks: 2, limits: vec![1, 1], choices }, Settings::default());
    assert_eq!((solution.status, solution.cost), (Status::Optimal, 4.0));
    assert!(solution.prices.iter().zip([0.0, 2.5, 0.0, 3.0]).all(|(price, exact)| (price - exact).abs() < 1e-6));
}

#[test]
fn the_knapsack_matches_enumeration() {
    let (mut random, mut knapsack) = (Random(1), Knapsack::default());
    for round in 0..300 {
        let mut item = |id| {
            let weight = (0.3 * random.uniform() - 0.02).max(0.0);
            Item { id, weight, profit: weight + [0.01, 0.3][round % 2] * (random.uniform() - 0.3) }
        };
        let (items, size) = ((0..12).map(&mut item).collect::<Vec<_>>(), 1 + round % 3);
        knapsack.clear();
        items.chunks(size).for_each(|group| knapsack.add_group(group.iter().copied()));
        let profit_of = |set: u32| {
            let taken = || items.iter().filter(|item| set >> item.id & 1 == 1);
            let is_one_each = (0..12).step_by(size).all(|first| (set >> first & ((1 << size) - 1)).count_ones() < 2);
            let fits = is_one_each && taken().map(|item| item.weight).sum::<f64>() <= 0.7;
            if fits { taken().map(|item| item.profit).sum() } else { -1.0 }
        };
        let best = (0..1 << 12).map(profit_of).fold(0.0, f64::max);
        assert!((knapsack.solve(0.7) - best).abs() < 1e-12);
        assert!((profit_of(knapsack.taken().iter().map(|id| 1 << id).sum()) - best).abs() < 1e-12);
        assert!((best - 1e-12..=best + 0.05).contains(&knapsack.solve_within(0.7, 0.0, 0.05)));
    }
}
