using System.Numerics.Tensors;

namespace IrsFl.Testbed.Planning;

/// <summary>An upper bound on a matrix's largest squared singular value. Iteration only guesses; a Cholesky factor proves.</summary>
internal static class SpectralBound
{
    private const int BandRows = 8;
    private const int PowerIterations = 60;

    public static double OfSquaredNorm(double[][] rows, PlanProblem problem)
    {
        // B'B and BB' have the same largest eigenvalue: take the smaller.
        var vectors =
            rows.Length <= rows[0].Length
                ? rows
                : [.. Enumerable.Range(0, rows[0].Length).Select(column => rows.Select(row => row[column]).ToArray())];
        var gram = vectors.Select(_ => new double[vectors.Length]).ToArray();
        // A band of rows stays in the cache while the columns pass by.
        problem.ForEach(
            (vectors.Length + BandRows - 1) / BandRows,
            () => 0,
            (band, _) =>
            {
                var end = Math.Min(vectors.Length, (band + 1) * BandRows);
                for (var column = 0; column < end && !problem.IsOutOfTime; column++)
                {
                    for (var row = Math.Max(column, band * BandRows); row < end; row++)
                    {
                        gram[row][column] = gram[column][row] = TensorPrimitives.Dot<double>(vectors[row], vectors[column]);
                    }
                }
            }
        );

        var guess = Guess(gram);
        for (var margin = 1e-4; margin < 1e4 && !problem.IsOutOfTime; margin *= 3)
        {
            if (Exceeds(guess * (1 + margin), gram))
            {
                // Covers the rounding in the factorisation.
                return guess * (1 + margin) * (1 + 1e-9);
            }
        }

        return double.PositiveInfinity;
    }

    private static double Guess(double[][] gram)
    {
        var random = new SeededRandom(0, "power iteration");
        double[] vector = [.. gram.Select(_ => random.NextGaussian())];
        var norm = 1.0;
        for (var iteration = 0; iteration < PowerIterations; iteration++)
        {
            TensorPrimitives.Divide(vector, TensorPrimitives.Norm<double>(vector), vector);
            vector = [.. gram.Select(row => TensorPrimitives.Dot<double>(row, vector))];
            norm = TensorPrimitives.Norm<double>(vector);
        }

        return norm;
    }

    // Whether value * I - gram is positive definite.
    private static bool Exceeds(double value, double[][] gram)
    {
        var factor = new double[gram.Length][];
        for (var row = 0; row < gram.Length; row++)
        {
            var entries = factor[row] = new double[row + 1];
            for (var column = 0; column < row; column++)
            {
                entries[column] = (-gram[row][column] - Overlap(entries, factor[column], column)) / factor[column][column];
            }

            entries[row] = Math.Sqrt(value - gram[row][row] - Overlap(entries, entries, row));
            if (!(entries[row] > 0))
            {
                return false;
            }
        }

        return true;

        static double Overlap(double[] left, double[] right, int length) =>
            TensorPrimitives.Dot<double>(left.AsSpan(0, length), right.AsSpan(0, length));
    }
}
