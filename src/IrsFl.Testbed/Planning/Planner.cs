using System.Numerics;

namespace IrsFl.Testbed.Planning;

/// <summary>
/// Chooses the surface's setting, the antennas' combiner and the nodes' weights that make the received noise least. Construction
/// prepares the channels once; <see cref="Solve"/> may then be called for each round, and from several threads.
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

    /// <summary>K x N: the channels' mean power over random phases.</summary>
    internal double[] MeanPowers => _packed.Powers;

    private bool CanProveBound => LowerBound.IsWithinLimit(_channels, _states);

    /// <summary>Finds a plan.</summary>
    /// <exception cref="InvalidInputException">The options do not fit the channels, or no plan can meet the total.</exception>
    public Plan Solve(PlanOptions options, CancellationToken cancellation = default)
    {
        Check(options);
        var problem = new PlanProblem(_packed, options, cancellation);
        var warmStart = options.WarmStart is { } warm ? Gather(warm) : null;
        var plan = Spread(
            _channels.AntennaCount > 1
                ? new JointSearch(problem, _states).Run(warmStart)
                : problem.Complete(SurfaceSearch.Run(problem, _states, warmStart), _states)
        );
        var hasChoice = _channels.ElementCount > 0 || _channels.AntennaCount > 1;
        return options.ProveBound
            ? plan with
            {
                LowerBoundDb = hasChoice ? ProveBoundDb(options, cancellation) : plan.ObjectiveDb,
            }
            : plan;
    }

    /// <summary>The baseline of random phases, with the best combiner and weights for them.</summary>
    internal Plan Guess(PlanOptions options)
    {
        var setting = SurfaceSearch.Random(_channels.ElementCount, _states, new SeededRandom(options.Seed, "random phases"));
        return Spread(new PlanProblem(_packed, options, CancellationToken.None).Complete(setting, _states));
    }

    /// <summary>The bound alone, for a plan that is already made; null when there is no choice, or it would take many seconds.</summary>
    internal double? TryProveBoundDb(PlanOptions options, CancellationToken cancellation) =>
        CanProveBound && _channels.Cascade.Length is > 0 and <= QuickBoundEntries ? ProveBoundDb(options, cancellation) : null;

    private double ProveBoundDb(PlanOptions options, CancellationToken cancellation) =>
        Units.ToDb(LowerBound.Prove(_channels, _states, options, cancellation));

    private void Check(PlanOptions options)
    {
        var fault = options switch
        {
            { Starts: < 1 or > 100_000 } => "The number of starts must be 1 to 100000.",
            { MaxThreads: < 1 } => "The number of threads must be at least 1.",
            { TimeBudget.Ticks: < 0 } => "The time budget must not be negative.",
            { ProveBound: true } when !CanProveBound =>
                "The bound is limited to 2099 elements (4199 with two states), or 2100 nodes x subcarriers x antennas.",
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
                    direct[link] += paths[element] * (_states?[0, channels.SubcarrierOf(link)] ?? 1);
                }
            }
        }

        return new ChannelSet(channels.NodeCount, channels.SubcarrierCount, direct, cascade);
    }

    // From a plan for the elements to one for the variables of the search, the groups. Spread goes back.
    private Plan Gather(Plan warm)
    {
        var setting =
            _states is null ? new Plan { Phases = Gather(element => warm.Phases[element]) }
            : warm.States is { } states && states.All(state => state < _states.Count)
                ? new Plan { States = Gather(element => states[element]) }
            : SurfaceSearch.FromPhases(Gather(element => (float)warm.Phases[element]), _states);
        var fits =
            warm.Combiner?.SubcarrierCount == _channels.SubcarrierCount && warm.Combiner.AntennaCount == _channels.AntennaCount;
        return setting with { Combiner = fits ? warm.Combiner : null };
    }

    private Plan Spread(Plan plan)
    {
        if (!(plan.ObjectiveDb < double.PositiveInfinity))
        {
            throw new InvalidInputException("Every setting that was found leaves a node that is needed in an exact null.");
        }

        var states = plan.States is null ? null : Spread(plan.States);
        return plan with
        {
            States = states,
            Phases = states is null ? Spread(plan.Phases) : [.. states.Select(state => _states!.AtCentre(state).Phase)],
        };
    }

    private T[] Gather<T>(Func<int, T> ofElement)
    {
        var values = new T[_channels.ElementCount];
        foreach (var (element, variable) in _variableOfElement.Index().Where(pair => pair.Item >= 0))
        {
            values[variable] = ofElement(element);
        }

        return values;
    }

    private T[] Spread<T>(IReadOnlyList<T> ofVariables)
        where T : struct => [.. _variableOfElement.Select(variable => variable < 0 ? default : ofVariables[variable])];
}
