namespace IrsFl.Testbed.Planning;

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
    private static readonly double[] PolishSharpness = [32, 256, 2048];

    private sealed record Candidate(float[] Phases, double Value);

    public static float[] Run(PlanProblem problem, float[]? warmStart)
    {
        var starts = problem.Options.Starts ?? (int)Math.Clamp(StartBudget / problem.Channels.PassCost, 2, 96);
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

    private static Candidate[] DescendFromNewStarts(PlanProblem problem, int count, int generation, Candidate[] parents)
    {
        var found = new Candidate?[count];
        problem.ForEach(
            count,
            () => new PhaseDescent(problem),
            (index, descent) =>
            {
                if (index > 0 && problem.IsOutOfTime)
                {
                    return;
                }

                var random = new SeededRandom(problem.Options.Seed, "phase start", generation, index);
                var phases = parents is []
                    ? new float[problem.Channels.ElementCount]
                    : [.. parents[index % parents.Length].Phases];
                var redrawnShare = parents is [] ? 1 : random.NextUniform(0.2, 0.6);
                foreach (ref var phase in phases.AsSpan())
                {
                    phase = random.NextDouble() < redrawnShare ? (float)random.NextUniform(-Math.PI, Math.PI) : phase;
                }

                descent.Descend(phases, sharpness: 1, maxIterations: 12, tolerance: 3e-3);
                var value = descent.Descend(phases, RoughSharpness, maxIterations: 40, tolerance: 1e-3);
                found[index] = new Candidate(phases, value);
            }
        );
        return [.. found.OfType<Candidate>()];
    }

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
            (index, descent) =>
            {
                float[] phases = [.. candidates[index].Phases];
                var best = candidates[index] with { Value = descent.Objective(phases) };
                foreach (var sharpness in PolishSharpness)
                {
                    descent.Descend(phases, sharpness, maxIterations: 80, tolerance: 1e-5);
                    var objective = descent.Objective(phases);
                    best = objective < best.Value ? new Candidate([.. phases], objective) : best;
                }

                candidates[index] = best;
            }
        );
        return candidates.MinBy(candidate => candidate.Value)!.Phases;
    }
}
