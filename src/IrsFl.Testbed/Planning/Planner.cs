using System.Numerics;

namespace IrsFl.Testbed.Planning;

/// <summary>
/// Chooses the surface's setting and the nodes' weights that make the received noise least. Construction prepares the channels
/// once; <see cref="Solve"/> may then be called for each round, and from several threads.
/// </summary>
public sealed class Planner
{
    private const int QuickBoundEntries = 2_000_000;
    private readonly ElementStates? _states;
    private readonly int[] _variableOfElement;
    private readonly ChannelSet _channels;
    private readonly PackedChannels _packed;

    /// <summary>Prepares the channels for this surface, by default an ideal one.</summary>
    /// <exception cref="InvalidInputException">The surface does not fit the channels.</exception>
    public Planner(ChannelSet channels, Surface? surface = null)
    {
        surface ??= new Surface();
        _states = surface.States;
        if (_states is { SubcarrierCount: > 1 and var count } && count != channels.SubcarrierCount)
        {
            throw new InvalidInputException(
                Invariant($"The states cover {count} subcarriers, the channels {channels.SubcarrierCount}.")
            );
        }

        _variableOfElement = surface.AssignVariables(channels.ElementCount);
        _channels = surface is { Groups: null, DeadElements: [] } ? channels : Merge(channels);
        _packed = new PackedChannels(_channels);
    }

    /// <summary>K x N: each link's mean power over random phases.</summary>
    internal double[] LinkPowers => _packed.LinkPowers;

    private bool CanProveBound => LowerBound.IsWithinLimit(_channels, _states);

    /// <summary>Finds a plan.</summary>
    /// <exception cref="InvalidInputException">The options do not fit the channels, or no plan can meet the total.</exception>
    public Plan Solve(PlanOptions options, CancellationToken cancellation = default)
    {
        Check(options);
        var problem = new PlanProblem(_packed, options, cancellation);
        Plan plan;
        if (_channels.ElementCount == 0)
        {
            plan = FromPhases(problem, []);
        }
        else if (options.Method != PlanMethod.Direct)
        {
            var (phases, residual, iterations) = LiftedMethods.Solve(problem);
            plan = FromPhases(problem, phases) with { RankResidual = residual, Iterations = iterations };
        }
        else
        {
            plan = _states is null
                ? FromPhases(problem, PhaseSearch.Run(problem, WarmPhases(options.WarmStart)))
                : FromPattern(problem, new StateSearch(problem, _states).Run(WarmStates(options.WarmStart)));
        }

        return options.ProveBound
            ? plan with
            {
                LowerBoundDb = _channels.ElementCount > 0 ? ProveBoundDb(options, cancellation) : plan.ObjectiveDb,
            }
            : plan;
    }

    /// <summary>The baseline of random phases, with the best weights for them.</summary>
    internal Plan Guess(PlanOptions options)
    {
        var random = new SeededRandom(options.Seed, "random phases");
        float[] phases =
        [
            .. Enumerable.Range(0, _channels.ElementCount).Select(_ => (float)random.NextUniform(-Math.PI, Math.PI)),
        ];
        return FromPhases(new PlanProblem(_packed, options, CancellationToken.None), phases);
    }

    /// <summary>The bound alone, for a plan that is already made; null when there is no choice, or it would take many seconds.</summary>
    internal double? TryProveBoundDb(PlanOptions options, CancellationToken cancellation) =>
        CanProveBound && _channels.Cascade.Length is > 0 and <= QuickBoundEntries ? ProveBoundDb(options, cancellation) : null;

    private double ProveBoundDb(PlanOptions options, CancellationToken cancellation) =>
        Units.ToDb(LowerBound.Prove(_channels, _states, options, cancellation));

    private Plan FromPhases(PlanProblem problem, float[] phases)
    {
        double[] wrapped = [.. phases.Select(phase => Math.IEEERemainder(phase, Math.Tau))];
        return _states is null
            ? Weigh(problem, _channels.Effective(wrapped)) with
            {
                Phases = Spread(wrapped),
            }
            : FromPattern(problem, StateSearch.Round(phases, _states));
    }

    private Plan FromPattern(PlanProblem problem, byte[] pattern)
    {
        var states = Spread(pattern);
        return Weigh(problem, _channels.Effective(_states!, pattern)) with
        {
            States = states,
            Phases = [.. states.Select(state => _states!.AtCentre(state).Phase)],
        };
    }

    // The search works in single precision; what is reported comes from the original channels.
    private Plan Weigh(PlanProblem problem, Complex[] effective)
    {
        var weights = new double[_channels.NodeCount];
        var objective = problem.Rule.Choose(WeightRule.Costs(effective, problem.Beta, weights.Length), weights);
        return double.IsFinite(objective) && weights.Sum() >= problem.Rule.Total * (1 - 1e-9)
            ? new Plan { Weights = weights, ObjectiveDb = Units.ToDb(objective) }
            : throw new InvalidInputException("Every setting that was found leaves a node that is needed in an exact null.");
    }

    private void Check(PlanOptions options)
    {
        var fault = options switch
        {
            { Starts: < 1 or > 100_000 } => "The number of starts must be 1 to 100000.",
            { MaxThreads: < 1 } => "The number of threads must be at least 1.",
            { TimeBudget.Ticks: < 0 } => "The time budget must not be negative.",
            { ProveBound: true } when !CanProveBound =>
                "The bound is limited to 2099 elements (4199 with two states), or 2100 node-subcarrier pairs.",
            { WarmStart: { } warm } when warm.Phases.Count != _variableOfElement.Length =>
                "The warm start has another number of elements.",
            _ => null,
        };
        if (fault is not null)
        {
            throw new InvalidInputException(fault);
        }
    }

    // A group's paths add up to one variable's; a dead element's join the direct path.
    private ChannelSet Merge(ChannelSet channels)
    {
        var variableCount = _variableOfElement.DefaultIfEmpty(-1).Max() + 1;
        Complex[] direct = [.. channels.Direct],
            cascade = new Complex[direct.Length * variableCount];
        for (var link = 0; link < direct.Length; link++)
        {
            var paths = channels.CascadeOf(link);
            for (var element = 0; element < paths.Length; element++)
            {
                if (_variableOfElement[element] is >= 0 and var variable)
                {
                    cascade[(link * variableCount) + variable] += paths[element];
                }
                else
                {
                    direct[link] += paths[element] * (_states?[0, link % channels.SubcarrierCount] ?? 1);
                }
            }
        }

        return new ChannelSet(channels.NodeCount, channels.SubcarrierCount, direct, cascade);
    }

    private float[]? WarmPhases(Plan? warm) => warm is null ? null : Gather(element => (float)warm.Phases[element]);

    private byte[]? WarmStates(Plan? warm)
    {
        if (warm?.States is { } states && states.All(state => state < _states!.Count))
        {
            return Gather(element => states[element]);
        }

        return WarmPhases(warm) is { } phases ? StateSearch.Round(phases, _states!) : null;
    }

    // From a value for each element to one for each variable of the search, a group. Spread goes back.
    private T[] Gather<T>(Func<int, T> ofElement)
    {
        var values = new T[_channels.ElementCount];
        foreach (var (element, variable) in _variableOfElement.Index().Where(pair => pair.Item >= 0))
        {
            values[variable] = ofElement(element);
        }

        return values;
    }

    private T[] Spread<T>(T[] ofVariables)
        where T : struct => [.. _variableOfElement.Select(variable => variable < 0 ? default : ofVariables[variable])];
}
