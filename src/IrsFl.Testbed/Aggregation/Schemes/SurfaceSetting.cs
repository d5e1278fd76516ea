using IrsFl.Testbed.Planning;

namespace IrsFl.Testbed.Aggregation.Schemes;

/// <summary>A state or a phase for each element of the surface.</summary>
public sealed class SurfaceSetting
{
    private readonly Plan _plan;
    private readonly bool _isSolved;

    /// <summary>A plan from the solver, which needs no check.</summary>
    internal SurfaceSetting(Plan solved)
        : this(solved, isSolved: true) { }

    private SurfaceSetting(Plan plan, bool isSolved)
    {
        _plan = plan;
        _isSolved = isSolved;
    }

    /// <summary>For a board: each element's state, row by row.</summary>
    public static SurfaceSetting FromStates(IEnumerable<byte> states) => new(new Plan { States = [.. states] }, isSolved: false);

    /// <summary>For a surface with continuous phases: each element's phase in radians.</summary>
    public static SurfaceSetting FromPhases(IEnumerable<double> phases) => new(new Plan { Phases = [.. phases] }, isSolved: false);

    /// <summary>The states for a board of this size, which needs no model of the channels.</summary>
    internal byte[] PatternFor(int elementCount, int stateCount) =>
        Misfit(elementCount, stateCount) is { } misfit
            ? throw new InvalidInputException($"The pattern: {misfit}.")
            : [.. _plan.States ?? []];

    /// <summary>
    /// The setting with the best combiner and weights for it. The name says where it came from, should it not fit the surface.
    /// </summary>
    internal Plan ToPlan(ChannelModel model, PlanOptions options, string name)
    {
        if (_isSolved)
        {
            return _plan;
        }

        if ((Misfit(model.Channels.ElementCount, model.Surface.States?.Count) ?? SplitGroup(model.Surface)) is { } misfit)
        {
            throw new InvalidInputException($"{name}: {misfit}.");
        }

        var plan = model.Surface.States is { } states
            ? _plan with { Phases = [.. _plan.States!.Select(state => states.AtCentre(state).Phase)] }
            : _plan;
        var (channels, weights) = (model.Under(plan), new double[model.Channels.NodeCount]);
        plan = plan with { Combiner = CombinerSearch.Run(channels, weights.Length, model.Channels.AntennaCount, options) };
        var costs = WeightRule.Costs(plan.Combine(channels), options.Beta, weights.Length);
        var objective = WeightRule.For(options.Scheme, options.Total, weights.Length).Choose(costs, weights);
        return plan with { Weights = weights, ObjectiveDb = Units.ToDb(objective) };
    }

    // A surface without a number of states takes phases.
    private string? Misfit(int elementCount, int? stateCount)
    {
        var count = _plan.States?.Count ?? _plan.Phases.Count;
        if (count != elementCount)
        {
            return Invariant($"it sets {count} elements, and the surface has {elementCount}");
        }

        if (stateCount is null)
        {
            if (_plan.Phases.Count != count)
            {
                return "this surface takes phases, not states";
            }

            return _plan.Phases.All(double.IsFinite) ? null : "every phase must be finite";
        }

        if (_plan.States is not { } states)
        {
            return "this surface takes states, not phases";
        }

        var wrong = states.ToList().FindIndex(state => state >= stateCount);
        return wrong < 0 ? null : Invariant($"element {wrong} has state {states[wrong]}, and the states are 0 to {stateCount - 1}");
    }

    // The model knows only a group's sum, so it cannot tell what a part of one does.
    private string? SplitGroup(Surface surface)
    {
        var stateOfGroup = new Dictionary<int, byte>();
        foreach (var (element, state) in (_plan.States ?? []).Index())
        {
            var group = surface.Groups?[element] ?? element;
            if (!stateOfGroup.TryAdd(group, state) && stateOfGroup[group] != state)
            {
                return Invariant($"element {element} differs from the others of its group, which were calibrated as one");
            }
        }

        return null;
    }
}
