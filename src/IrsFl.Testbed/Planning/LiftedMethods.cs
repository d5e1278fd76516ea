using System.Numerics;

namespace IrsFl.Testbed.Planning;

/// <summary>The paper's two methods. It gives no penalty values: here they start small and grow by half after each solve.</summary>
internal static class LiftedMethods
{
    private const int GaussianDraws = 200;
    private const int MaxPenalisedSolves = 60;
    private const double FirstPenalty = 0.002;
    private const double RankTolerance = 1e-4;
    private const double BinaryTolerance = 1e-3;

    public static (float[] Phases, double RankResidual, int Iterations) Solve(PlanProblem problem)
    {
        var relaxation = new Relaxation(problem, isReal: false);
        relaxation.Solve();
        return problem.Options.Method == PlanMethod.Sdr ? Randomise(problem, relaxation) : Penalise(problem, relaxation);
    }

    private static (float[], double, int) Randomise(PlanProblem problem, Relaxation relaxation)
    {
        var random = new SeededRandom(problem.Options.Seed, "randomisation");
        var descent = new PhaseDescent(problem);
        var best = Enumerable
            .Range(0, GaussianDraws)
            .TakeWhile(draw => draw == 0 || !problem.IsOutOfTime)
            .Select(_ => Phases(DrawGaussian(relaxation, problem.Channels.ElementCount + 1, random)))
            .MinBy(phases => descent.Objective(phases))!;
        return (best, relaxation.Decompose().RankResidual, 1);
    }

    // V times white noise has the covariance Phi.
    private static Complex[] DrawGaussian(Relaxation relaxation, int rowCount, SeededRandom random)
    {
        var draw = new Complex[rowCount];
        for (var column = 0; column < relaxation.ColumnCount; column++)
        {
            var noise = random.NextComplexGaussian();
            for (var row = 0; row < rowCount; row++)
            {
                draw[row] += noise * relaxation[row, column];
            }
        }

        return draw;
    }

    // P6 again and again: the rank penalty is linearised at the top eigenvector, and the binary one at the last selection.
    private static (float[], double, int) Penalise(PlanProblem problem, Relaxation relaxation)
    {
        var selection = new double[problem.Nodes.Length];
        var penalty = FirstPenalty * relaxation.Rule.Choose(relaxation.Costs, selection);
        var selectsNodes = problem.Rule.Scheme == WeightScheme.Nodes && problem.Rule.Total < selection.Length;
        var (lead, residual) = relaxation.Decompose();
        var solves = 1;
        for (; solves <= MaxPenalisedSolves && !problem.IsOutOfTime; solves++, penalty *= 1.5)
        {
            if (residual < RankTolerance && (!selectsNodes || selection.Sum(share => share * (1 - share)) < BinaryTolerance))
            {
                break;
            }

            var penalised = selectsNodes ? new PenalisedSelection(selection, penalty, problem.Rule.Total) : null;
            relaxation.Solve(penalised is null ? relaxation.Smoothed(Relaxation.Sharpness) : penalised.Evaluate, (lead, penalty));
            selection = penalised?.Select(relaxation.Costs) ?? selection;
            (lead, residual) = relaxation.Decompose();
        }

        return (Phases(lead), residual, solves);
    }

    private static float[] Phases(Complex[] lifted) =>
        [.. lifted.SkipLast(1).Select(entry => (float)(entry * Complex.Conjugate(lifted[^1])).Phase)];
}
