namespace IrsFl.Testbed.Planning;

/// <summary>A point of <see cref="PhaseDescent"/>, and how good it is.</summary>
internal sealed record Candidate(float[] Point, double Value);

/// <summary>
/// The direct method for continuous phases: many rough descents, then generations that redraw part of the best ones and descend again,
/// then a sharp polish of the few left. Every task has its own random stream, so the cores do not change the result.
/// </summary>
internal static class PhaseSearch
{
    private const double RoughSharpness = 8;
    private const int Generations = 4;
    private const int Survivors = 6;
    private const double StartBudget = 1e6;
    private const int MostStarts = 96;

    // With a combiner, twice as many gain under 0.01 dB in the mean.
    private const int MostJointStarts = 48;
    private static readonly double[] PolishSharpness = [32, 256, 2048];

    public static float[] Run(PlanProblem problem, float[]? warmStart)
    {
        var mostStarts = problem.Channels.AntennaCount > 1 ? MostJointStarts : MostStarts;
        var starts = problem.Options.Starts ?? (int)Math.Clamp(StartBudget / problem.Channels.PassCost, 2, mostStarts);
        if (warmStart is not null)
        {
            return Polish(problem, [new Candidate(warmStart, 0)]);
        }

        var best = KeepDistinctBest(DescendFromNewStarts(problem, starts, generation: 0, []));
        for (var generation = 1; generation <= Generations && starts >= 8; generation++)
        {
            best = KeepDistinctBest([.. best, .. DescendFromNewStarts(problem, starts / 2, generation, best)]);
        }

        return Polish(problem, [.. best.Take(Math.Max(1, starts / 4))]);
    }

    /// <summary>A rough descent from a random point, or from a parent of whose phases a part is drawn anew.</summary>
    public static Candidate DescendFrom(PhaseDescent descent, float[]? parent, SeededRandom random)
    {
        var point = parent is null ? new float[descent.VariableCount] : [.. parent];
        var redrawnShare = parent is null ? 1 : random.NextUniform(0.2, 0.6);
        foreach (ref var phase in point.AsSpan(0, descent.PhaseCount))
        {
            phase = random.NextDouble() < redrawnShare ? (float)random.NextUniform(-Math.PI, Math.PI) : phase;
        }

        foreach (ref var weight in parent is null ? point.AsSpan(descent.PhaseCount) : [])
        {
            weight = (float)random.NextGaussian();
        }

        return DescendRoughly(descent, point);
    }

    /// <summary>Moves the point, and gives the logarithm of its smoothed objective.</summary>
    public static Candidate DescendRoughly(PhaseDescent descent, float[] point)
    {
        descent.Descend(point, sharpness: 1, maxIterations: 12, tolerance: 3e-3);
        return new Candidate(point, descent.Descend(point, RoughSharpness, maxIterations: 40, tolerance: 1e-3));
    }

    /// <summary>The best point on the way down, with its exact objective.</summary>
    public static Candidate Polish(PhaseDescent descent, float[] start)
    {
        float[] point = [.. start];
        var best = new Candidate(start, descent.Objective(point));
        foreach (var sharpness in PolishSharpness)
        {
            descent.Descend(point, sharpness, maxIterations: 80, tolerance: 1e-5);
            var objective = descent.Objective(point);
            best = objective < best.Value ? new Candidate([.. point], objective) : best;
        }

        return best;
    }

    private static Candidate[] DescendFromNewStarts(PlanProblem problem, int count, int generation, Candidate[] parents) =>
        problem.Collect(
            count,
            () => new PhaseDescent(problem),
            (index, descent) =>
            {
                var random = new SeededRandom(problem.Options.Seed, "phase start", generation, index);
                return DescendFrom(descent, parents is [] ? null : parents[index % parents.Length].Point, random);
            }
        );

    // The best few in different valleys: two descents into one valley end at nearly the same value.
    private static Candidate[] KeepDistinctBest(Candidate[] candidates)
    {
        var kept = new List<Candidate>();
        foreach (var candidate in candidates.OrderBy(candidate => candidate.Value))
        {
            if (kept.Count < Survivors && (kept is [] || candidate.Value - kept[^1].Value > 2e-3))
            {
                kept.Add(candidate);
            }
        }

        return [.. kept];
    }

    private static float[] Polish(PlanProblem problem, Candidate[] candidates)
    {
        problem.ForEach(
            candidates.Length,
            () => new PhaseDescent(problem),
            (index, descent) => candidates[index] = Polish(descent, candidates[index].Point)
        );
        return candidates.MinBy(candidate => candidate.Value)!.Point;
    }
}
