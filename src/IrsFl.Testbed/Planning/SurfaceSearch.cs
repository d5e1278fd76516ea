namespace IrsFl.Testbed.Planning;

/// <summary>Sets the surface for one antenna, by the method that the options name. Its plans have no weights yet.</summary>
internal static class SurfaceSearch
{
    public static Plan Run(PlanProblem problem, ElementStates? states, Plan? warmStart)
    {
        if (problem.Channels.ElementCount == 0)
        {
            return FromPhases([], states);
        }

        if (problem.Options.Method != PlanMethod.Direct)
        {
            var (phases, residual, iterations) = LiftedMethods.Solve(problem);
            return FromPhases(phases, states) with { RankResidual = residual, Iterations = iterations };
        }

        return states is null
            ? FromPhases(PhaseSearch.Run(problem, warmStart?.Phases.Select(phase => (float)phase).ToArray()), null)
            : new Plan { States = new StateSearch(problem, states).Run(warmStart?.States?.ToArray()) };
    }

    /// <summary>On a board, the phases are rounded to its states.</summary>
    public static Plan FromPhases(float[] phases, ElementStates? states) =>
        states is null
            ? new Plan { Phases = [.. phases.Select(phase => Math.IEEERemainder(phase, Math.Tau))] }
            : new Plan { States = StateSearch.Round(phases, states) };

    public static Plan Random(int elementCount, ElementStates? states, SeededRandom random) =>
        FromPhases([.. Enumerable.Range(0, elementCount).Select(_ => (float)random.NextUniform(-Math.PI, Math.PI))], states);
}
