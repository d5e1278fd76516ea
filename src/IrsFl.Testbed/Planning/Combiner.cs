using System.Numerics;

namespace IrsFl.Testbed.Planning;

/// <summary>Receive weights: on subcarrier n the server hears the sum over the antennas of conj(f[n, m]) h[n, m].</summary>
/// <param name="Weights">N x M.</param>
/// <param name="AntennaCount">M.</param>
internal sealed record Combiner(Complex[] Weights, int AntennaCount)
{
    public int SubcarrierCount => Weights.Length / AntennaCount;

    /// <summary>The combiner along these N x M values, with rows of length 1. For one node's channel it is maximum-ratio.</summary>
    public static Combiner Along(ReadOnlySpan<Complex> directions, int antennaCount)
    {
        Complex[] weights = [.. directions];
        for (var first = 0; first < weights.Length; first += antennaCount)
        {
            var row = weights.AsSpan(first, antennaCount);
            row[0] = Units.Energy(row) > 0 ? row[0] : Complex.One;
            var length = Math.Sqrt(Units.Energy(row));
            foreach (ref var weight in row)
            {
                weight /= length;
            }
        }

        return new Combiner(weights, antennaCount);
    }

    /// <summary>Rows x N x M to rows x N. The rows may be nodes or symbols.</summary>
    public Complex[] Apply(ReadOnlySpan<Complex> values)
    {
        var heard = new Complex[values.Length / AntennaCount];
        for (int cell = 0, first = 0; cell < heard.Length; cell++, first = (first + AntennaCount) % Weights.Length)
        {
            heard[cell] = Units.InnerProduct(values.Slice(cell * AntennaCount, AntennaCount), Weights.AsSpan(first, AntennaCount));
        }

        return heard;
    }
}
