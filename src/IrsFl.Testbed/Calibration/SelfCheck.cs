using System.Numerics;
using IrsFl.Testbed.Planning;
using MathNet.Numerics.Statistics;

namespace IrsFl.Testbed.Calibration;

/// <summary>How well a fitted model predicts patterns that it has not seen, and what that lets it say about single elements.</summary>
internal sealed class SelfCheck
{
    private const double MinElementSnrDb = 13;
    private const double DeadBelowNeighboursDb = -9;
    private const int NeighbourReach = 2;
    private readonly ChannelSet _model;
    private readonly int _groupCount;
    private readonly double _averaging;
    private readonly (double Error, double Signal)[] _powers;

    public SelfCheck(ChannelSet model, int groupCount, double averaging, (Complex[] Predicted, Complex[] Measured)[] checks)
    {
        _model = model;
        _groupCount = groupCount;
        _averaging = averaging;
        _powers =
        [
            .. Enumerable
                .Range(0, model.NodeCount)
                .Select(node =>
                {
                    var links = new Range(node * model.LinksPerNode, (node + 1) * model.LinksPerNode);
                    Complex[] predicted = [.. checks.SelectMany(check => check.Predicted[links])],
                        measured = [.. checks.SelectMany(check => check.Measured[links])];
                    // One phase per node, the same for all patterns, is free: every retune changes it anyway.
                    var error =
                        Units.Energy(predicted)
                        + Units.Energy(measured)
                        - (2 * Units.InnerProduct(predicted, measured).Magnitude);
                    return (error / measured.Length, Units.MeanPower(measured));
                }),
        ];
    }

    public double ErrorDb() => Units.ToDb(_powers.Average(powers => powers.Error / powers.Signal));

    public double ErrorDb(int node) => Units.ToDb(_powers[node].Error / _powers[node].Signal);

    /// <summary>The rms delay spread, from how fast the response decorrelates over frequency: |R| = exp(-2 pi² spread² df²).</summary>
    public static double DelaySpreadS(ReadOnlySpan<Complex> response, double[] frequenciesHz, double noisePower)
    {
        var lag = Math.Max(1, response.Length / 12);
        var (correlation, energy, lagHz) = (Complex.Zero, 0.0, double.NaN);
        for (var j = 0; j + lag < response.Length; j++)
        {
            // A pair across the empty DC bin is further apart than the others.
            if (j >= response.Length / 2 || j + lag < response.Length / 2)
            {
                correlation += response[j] * Complex.Conjugate(response[j + lag]);
                energy += ((response[j].Power() + response[j + lag].Power()) / 2) - noisePower;
                lagHz = frequenciesHz[j + lag] - frequenciesHz[j];
            }
        }

        return Math.Sqrt(Math.Max(0, -Math.Log(correlation.Magnitude / energy) / 2)) / (Math.PI * lagHz);
    }

    /// <summary>
    /// The elements that hardly change any channel, or null when that cannot be told. From outside, a stuck element looks like
    /// a dead one. Each is judged against its neighbours, since antennas light the surface unevenly.
    /// </summary>
    public (double ElementSnrDb, int[]? Dead) FindDeadElements(ElementStates? states, int columns)
    {
        if (states is null)
        {
            return (double.NaN, null);
        }

        // Each element's swing between its states over the error of that estimate, averaged over the links.
        var swingPower =
            Enumerable.Range(0, states.Count).Max(state => (states.AtCentre(state) - states.AtCentre(0)).Power()) / 4;
        var ratios = new double[_model.ElementCount];
        for (var link = 0; link < _model.Direct.Length; link++)
        {
            var scale = swingPower * _averaging / _powers[link / _model.LinksPerNode].Error / _model.Direct.Length;
            var paths = _model.CascadeOf(link);
            for (var element = 0; element < ratios.Length; element++)
            {
                ratios[element] += paths[element].Power() * scale;
            }
        }

        var groupSize = (double)ratios.Length / _groupCount;
        var snrDb = Units.ToDb(ratios.Median() * groupSize * groupSize);
        var elements = Enumerable.Range(0, ratios.Length).ToArray();
        double Surroundings(int element) =>
            Math.Max(
                Units.PowerFromDb(MinElementSnrDb),
                elements
                    .Where(other =>
                        Math.Abs((other / columns) - (element / columns)) <= NeighbourReach
                        && Math.Abs((other % columns) - (element % columns)) <= NeighbourReach
                    )
                    .Select(other => ratios[other])
                    .Median()
            );
        return (
            snrDb,
            groupSize > 1 || !(snrDb >= MinElementSnrDb)
                ? null
                :
                [
                    .. elements.Where(element =>
                        ratios[element] < Surroundings(element) * Units.PowerFromDb(DeadBelowNeighboursDb)
                    ),
                ]
        );
    }
}
