using System.Numerics;
using System.Runtime.CompilerServices;

namespace IrsFl.Testbed.Planning;

/// <summary>The direct method for a board's own states: annealing over changes of one element, or every pattern if they are few.</summary>
internal sealed class StateSearch
{
    private const double PassBudget = 1.2e8;
    private const double ExhaustiveBudget = 2.2e8;
    private const int ElementsPerTask = 14;
    private const double MinPasses = 120;
    private const double MaxPasses = 12000;
    private const int SafeRuns = 16;
    private const int WarmPasses = 60;
    private const double ColdStartTemperature = 0.6;
    private const double WarmStartTemperature = 0.08;
    private const double FinalTemperature = 0.03;
    private readonly PlanProblem _problem;
    private readonly ElementStates _states;
    private readonly int[] _statesByPhase;
    private readonly int[] _phaseRanks;

    public StateSearch(PlanProblem problem, ElementStates states)
    {
        _problem = problem;
        _states = states;
        _statesByPhase = [.. Enumerable.Range(0, states.Count).OrderBy(state => states.AtCentre(state).Phase)];
        _phaseRanks = [.. Enumerable.Range(0, states.Count).Select(state => Array.IndexOf(_statesByPhase, state))];
    }

    /// <summary>For each phase, the state that reflects most in its direction.</summary>
    public static byte[] Round(float[] phases, ElementStates states)
    {
        double Along(float phase, int state) => (states.AtCentre(state) * Complex.Conjugate(Units.Phasor(phase))).Real;
        return [.. phases.Select(phase => (byte)Enumerable.Range(0, states.Count).MaxBy(state => Along(phase, state)))];
    }

    public byte[] Run(byte[]? warmStart)
    {
        var elementCount = _problem.Channels.ElementCount;
        if (
            warmStart is null
            && _problem.Options.Starts is null
            && _states.Count == 2
            && Math.Pow(2, elementCount) * Math.Max(_problem.Channels.Source.Direct.Length, 100) <= ExhaustiveBudget
        )
        {
            return TryEveryPattern();
        }

        var totalPasses = Math.Clamp(PassBudget / _problem.Channels.PassCost, MinPasses, MaxPasses);
        var starts = warmStart is not null ? 1 : _problem.Options.Starts ?? RunsFor(totalPasses, elementCount);
        var passes = warmStart is not null ? WarmPasses : (int)Math.Max(MinPasses / 2, totalPasses / Math.Max(starts, 2));
        // With two states and passes enough, annealing from random patterns does as well without this.
        var rounded =
            warmStart is null && (_states.Count > 2 || passes < elementCount)
                ? Round(PhaseSearch.Run(_problem, null), _states)
                : null;
        var found = _problem.Collect(
            starts,
            () => new StateWalk(_problem, _states),
            (index, walk) =>
            {
                var random = new SeededRandom(_problem.Options.Seed, "state start", index);
                var given = warmStart ?? (index % 2 == 0 ? rounded : null);
                walk.Load(given ?? [.. Enumerable.Range(0, elementCount).Select(_ => (byte)random.NextIndex(_states.Count))]);
                Descend(walk);
                Anneal(walk, random, passes, warmStart is null ? ColdStartTemperature : WarmStartTemperature);
                Descend(walk);
                return new Found([.. walk.Pattern], walk.Objective);
            }
        );
        return Best(found);
    }

    // Small surfaces have rugged landscapes and gain from many short runs; large ones from a few long ones. Two runs can both end
    // 1.5 dB from the best, so there are more wherever the passes allow.
    private static int RunsFor(double totalPasses, int elementCount) =>
        Math.Clamp(
            2 * (int)(totalPasses / (4.0 * elementCount + 400)),
            totalPasses >= SafeRuns * MinPasses / 2 ? SafeRuns : 2,
            48
        );

    private static byte[] Best(Found[] found) => found.MinBy(result => result.Objective)!.Pattern;

    // In Gray-code order, each pattern is one move from the last.
    private byte[] TryEveryPattern()
    {
        var elementCount = _problem.Channels.ElementCount;
        var walked = Math.Min(elementCount, ElementsPerTask);
        var found = _problem.Collect(
            1 << (elementCount - walked),
            () => new StateWalk(_problem, _states),
            (task, walk) =>
            {
                // The task's number fixes the elements that it does not walk through.
                var firstBits = (long)task << walked;
                walk.Load([.. Enumerable.Range(0, elementCount).Select(element => (byte)((firstBits >> element) & 1))]);
                byte[] best = [.. walk.Pattern];
                for (var step = 1; step < 1 << walked; step++)
                {
                    var element = BitOperations.TrailingZeroCount(step);
                    if (walk.TryMove(element, 1 - walk.Pattern[element], walk.Objective))
                    {
                        walk.Pattern.CopyTo(best.AsSpan());
                    }
                    else
                    {
                        walk.ForceMove(element, 1 - walk.Pattern[element]);
                    }
                }

                return new Found(best, walk.Objective);
            }
        );
        return Best(found);
    }

    private int Neighbour(int state, int steps) => _statesByPhase[(_phaseRanks[state] + steps + _states.Count) % _states.Count];

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private void Descend(StateWalk walk)
    {
        // With many states, only the nearest in phase are worth a try.
        var reach = Math.Min(_states.Count - 1, 16);
        for (var moved = true; moved && !_problem.IsOutOfTime;)
        {
            moved = false;
            var objectiveBefore = walk.Objective;
            for (var element = 0; element < walk.Pattern.Length; element++)
            {
                var start = walk.Pattern[element];
                for (var step = 1; step <= reach; step++)
                {
                    // 1, -1, 2, -2, ...
                    var offset = step % 2 == 1 ? (step + 1) / 2 : -step / 2;
                    moved |= walk.TryMove(element, Neighbour(start, offset), walk.Objective * (1 - 1e-6));
                }
            }

            moved &= walk.Objective < objectiveBefore * (1 - 1e-5);
        }
    }

    // Temperatures are in units of what a typical move costs at a local optimum. Leaves the walk at the best pattern seen.
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private void Anneal(StateWalk walk, SeededRandom random, int passes, double startTemperature)
    {
        var elementCount = walk.Pattern.Length;
        var typicalRise = MeasureTypicalRise(walk, random);
        byte[] best = [.. walk.Pattern];
        var bestObjective = walk.Objective;
        for (var pass = 0; pass < passes && !_problem.IsOutOfTime; pass++)
        {
            var temperature =
                typicalRise * startTemperature * Math.Pow(FinalTemperature / startTemperature, (double)pass / passes);
            for (var element = 0; element < elementCount; element++)
            {
                var steps = random.NextIndex(4) switch
                {
                    0 => 1 + random.NextIndex(_states.Count - 1),
                    1 => 1,
                    2 => -1,
                    _ => 1 - (2 * (pass & 1)),
                };
                // Metropolis' rule, with the draw made first, so that most moves are refused cheaply.
                var limit = walk.Objective * (1 - (temperature * MathF.Log((float)random.NextDouble() + 1e-9f)));
                if (walk.TryMove(element, Neighbour(walk.Pattern[element], steps), limit) && walk.Objective < bestObjective)
                {
                    walk.Pattern.CopyTo(best.AsSpan());
                    bestObjective = walk.Objective;
                }
            }
        }

        walk.Load(best);
    }

    // The mean change in the objective's logarithm when a random element takes its next state.
    private double MeasureTypicalRise(StateWalk walk, SeededRandom random)
    {
        var sampleCount = Math.Min(walk.Pattern.Length, 64);
        var sum = 0.0;
        for (var sample = 0; sample < sampleCount; sample++)
        {
            var element = random.NextIndex(walk.Pattern.Length);
            var moved = walk.ObjectiveWith(element, Neighbour(walk.Pattern[element], 1));
            sum += Math.Min(Math.Abs(Math.Log(moved / walk.Objective)), 1);
        }

        return sum / sampleCount;
    }

    private sealed record Found(byte[] Pattern, double Objective);
}
