namespace IrsFl.Testbed.Planning;

/// <summary>
/// Sets the surface and the combiner for several antennas. Free phases descend together with the combiner. A board's states and
/// the paper's methods alternate with it: under a fixed combiner, the surface's problem is that of one antenna.
/// </summary>
internal sealed class JointSearch(PlanProblem problem, ElementStates? states)
{
    private const int MostAlternations = 8;
    private const double LeastGainDb = 0.01;

    // Starts on a board, times K x N x M x P.
    private const double StartBudget = 3e5;
    private const int MostStarts = 64;
    private const int Generations = 3;
    private const int Survivors = 8;

    // Patterns, times K x N x M. Under 128 entries, a pattern takes no less time.
    private const double ExhaustiveBudget = 1 << 19;
    private const int LeastCountedEntries = 128;
    private readonly ChannelSet _channels = problem.Channels.Source;

    public Plan Run(Plan? warmStart)
    {
        if (_channels.ElementCount == 0)
        {
            return WithCombiner(SurfaceSearch.FromPhases([], states), warmStart?.Combiner);
        }

        if (problem.Options.Method != PlanMethod.Direct)
        {
            // The random start must not be returned as the method's own result.
            var random = new SeededRandom(problem.Options.Seed, "joint start");
            var first = WithCombiner(SurfaceSearch.Random(_channels.ElementCount, states, random));
            return Alternate(WithCombiner(SetSurface(first, problem.Options, isWarm: false), first.Combiner), problem.Options);
        }

        var warm = warmStart is null ? null : WithCombiner(warmStart, warmStart.Combiner);
        if (states is null)
        {
            return DescendJointly(warm);
        }

        return warm is null ? SearchStates(states) : Alternate(warm, problem.Options);
    }

    private Plan WithCombiner(Plan setting, Combiner? start = null, int? newDescents = null) =>
        problem.Complete(setting, states, start, newDescents);

    private Plan FromPoint(float[] point, int? newDescents = null) =>
        WithCombiner(
            SurfaceSearch.FromPhases(point[.._channels.ElementCount], states),
            PhaseDescent.CombinerIn(point, problem.Channels),
            newDescents
        );

    // The search for the combiner alone moves single subcarriers into better valleys, and the phases then follow. With one
    // subcarrier, its new starts do not beat the joint descent, so they are skipped.
    private Plan DescendJointly(Plan? warm)
    {
        float[] Descend(Plan? from) =>
            PhaseSearch.Run(problem, from is null ? null : PhaseDescent.PointOf(from.Phases, from.Combiner!));

        return _channels.SubcarrierCount == 1
            ? FromPoint(Descend(warm), newDescents: 0)
            : Improve(FromPoint(Descend(warm)), plan => FromPoint(Descend(plan)));
    }

    private Plan SearchStates(ElementStates board)
    {
        var patternCount = Math.Pow(board.Count, _channels.ElementCount);
        var triesAll =
            problem.Options.Starts is null
            && patternCount * Math.Max(_channels.Direct.Length, LeastCountedEntries) <= ExhaustiveBudget;
        var kept = triesAll ? BestOf(Each((int)patternCount, index => FromPatternNumber(index, board.Count))) : Breed(board);
        var best = BestOf(Each(kept.Length, index => WithCombiner(kept[index], kept[index].Combiner)))[0];
        // The whole search of one antenna, once, under the best combiner.
        var afresh = WithCombiner(SetSurface(best, problem.Options, isWarm: false), best.Combiner);
        return Alternate(afresh.ObjectiveDb < best.ObjectiveDb ? afresh : best, problem.Options);
    }

    // A pattern and its combiner hold each other in place, so later generations redraw a part of the best patterns.
    private Plan[] Breed(ElementStates board)
    {
        var count = problem.Options.Starts ?? (int)Math.Clamp(StartBudget / problem.Channels.PassCost, 2, MostStarts);
        Plan[] kept = [];
        for (var generation = 0; generation <= (count >= Survivors ? Generations : 0); generation++)
        {
            kept = BestOf([.. kept, .. Each(count, index => Descend(generation, index))]);
        }

        return kept;

        Plan Descend(int generation, int index)
        {
            var random = new SeededRandom(problem.Options.Seed, "joint start", generation, index);
            var start = kept is []
                ? FromPoint(PhaseSearch.DescendFrom(new PhaseDescent(problem), null, random).Point, newDescents: 0)
                : Redrawn(kept[index % kept.Length], board.Count, random);
            return Alternate(start, problem.Options with { Seed = (long)random.NextBits(), MaxThreads = 1 }, newDescents: 0);
        }
    }

    private Plan Redrawn(Plan parent, int stateCount, SeededRandom random)
    {
        var share = random.NextUniform(0.2, 0.6);
        byte[] pattern =
        [
            .. parent.States!.Select(state => random.NextDouble() < share ? (byte)random.NextIndex(stateCount) : state),
        ];
        return WithCombiner(new Plan { States = pattern }, parent.Combiner, newDescents: 1);
    }

    // The number's digits are the states.
    private Plan FromPatternNumber(int number, int stateCount)
    {
        var digits = Enumerable.Range(0, _channels.ElementCount).Select(place => number / (int)Math.Pow(stateCount, place));
        return WithCombiner(new Plan { States = [.. digits.Select(digit => (byte)(digit % stateCount))] }, newDescents: 2);
    }

    private static Plan[] BestOf(IEnumerable<Plan> plans) =>
        [.. plans.OrderBy(plan => plan.ObjectiveDb).DistinctBy(plan => Convert.ToHexString([.. plan.States!])).Take(Survivors)];

    private Plan[] Each(int count, Func<int, Plan> search) => problem.Collect(count, () => 0, (index, _) => search(index));

    private Plan Alternate(Plan start, PlanOptions options, int? newDescents = null) =>
        Improve(start, plan => WithCombiner(SetSurface(plan, options, isWarm: true), plan.Combiner, newDescents));

    private Plan Improve(Plan best, Func<Plan, Plan> step)
    {
        for (var turn = 0; turn < MostAlternations && !problem.IsOutOfTime; turn++)
        {
            var next = step(best);
            var gainDb = best.ObjectiveDb - next.ObjectiveDb;
            best = gainDb > 0 ? next : best;
            if (!(gainDb > LeastGainDb))
            {
                break;
            }
        }

        return best;
    }

    private Plan SetSurface(Plan from, PlanOptions options, bool isWarm) =>
        SurfaceSearch.Run(problem.On(_channels.Through(from.Combiner!), options), states, isWarm ? from : null);
}
