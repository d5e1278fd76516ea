using IrsFl.Testbed.Planning;
using IrsFl.Testbed.Settings;

namespace IrsFl.Testbed.Aggregation.Schemes;

/// <summary>The schemes and surface planners that bench keys name.</summary>
internal static class BuiltIn
{
    /// <exception cref="InvalidInputException">The scheme cannot have this total.</exception>
    public static IScheme SchemeFor(AggregationSettings settings, int nodeCount, int roundCount) =>
        settings.Scheme switch
        {
            Scheme.Nodes => new NodesScheme(settings.Total, nodeCount),
            Scheme.Weights => new WeightsScheme(settings.Total, nodeCount),
            Scheme.Auto => new AutoScheme(settings, nodeCount, roundCount),
            Scheme.Ideal => new IdealScheme(),
            Scheme.Truncated => new TruncatedScheme(Units.PowerFromDb(settings.CutoffDb)),
            Scheme.PowerControl => new PowerControlScheme(),
            Scheme.OneBit => new OneBitScheme(Units.PowerFromDb(settings.CutoffDb)),
            Scheme.FskVote => new FskVoteScheme(),
            _ => new AllScheme(nodeCount),
        };

    public static ISurfacePlanner PlannerFor(PhaseMethod method) =>
        method switch
        {
            PhaseMethod.Dc => new SolvingPlanner(PlanMethod.Dc),
            PhaseMethod.Sdr => new SolvingPlanner(PlanMethod.Sdr),
            PhaseMethod.Random => new RandomPlanner(),
            _ => new SolvingPlanner(PlanMethod.Direct),
        };

    private sealed class SolvingPlanner(PlanMethod method) : ISurfacePlanner
    {
        public SurfaceSetting Plan(SurfaceProblem problem, CancellationToken cancellation) =>
            new(problem.Solver.Solve(problem.Options with { Method = method }, cancellation));
    }

    private sealed class RandomPlanner : ISurfacePlanner
    {
        public SurfaceSetting Plan(SurfaceProblem problem, CancellationToken cancellation) =>
            new(problem.Solver.Guess(problem.Options));
    }
}
