using System.Numerics;
using IrsFl.Testbed.Settings;

namespace IrsFl.Testbed.Simulation;

/// <summary>Where everything stands, and the paths that follow from it. The surface's centre is the origin; all antennas are level with it.</summary>
internal sealed class Room(BenchSettings bench)
{
    private const double LightSpeedMPerS = 299_792_458;
    private const int EchoCount = 16;
    private const double EchoesPerDecayTime = 2;
    private const int TonesPerEcho = 8;
    private readonly SimulationSettings _simulation = bench.Simulation;

    /// <summary>No path is longer than this.</summary>
    public double LongestDelayS
    {
        get
        {
            var surfaceM = double.Hypot(bench.Irs.Columns * _simulation.CellWidthM, bench.Irs.Rows * _simulation.CellHeightM);
            var nodeM = double.Hypot(_simulation.NodeXM[1], _simulation.NodeYM.Max(Math.Abs));
            var pathM = surfaceM + nodeM + double.Hypot(_simulation.ReceiverAtM[0], _simulation.ReceiverAtM[1]);
            return (pathM / LightSpeedMPerS) + (EchoCount / EchoesPerDecayTime * _simulation.DelaySpreadS);
        }
    }

    /// <summary>A node's place. One that has moved has another place and other echoes.</summary>
    public (double X, double Y) PlaceOf(int node, bool hasMoved)
    {
        var random = new SeededRandom(bench.Seed, "place", node, hasMoved ? 1 : 0);
        return (
            random.NextUniform(_simulation.NodeXM[0], _simulation.NodeXM[1]),
            random.NextUniform(_simulation.NodeYM[0], _simulation.NodeYM[1])
        );
    }

    /// <summary>Elements x frequencies: the path through each element at unit reflection.</summary>
    public Complex[] Cascade(int node, bool hasMoved, double[] offsetsHz)
    {
        var (x, y) = PlaceOf(node, hasMoved);
        var (rows, columns) = (bench.Irs.Rows, bench.Irs.Columns);
        var aperture =
            _simulation.CellWidthM
            * _simulation.CellHeightM
            / (4 * Math.PI)
            * Units.AmplitudeFromDb(_simulation.ReceiverAntennaGainDb);
        var paths = new Complex[rows * columns * offsetsHz.Length];
        for (var element = 0; element < rows * columns; element++)
        {
            var across = ((element % columns) - ((columns - 1) / 2.0)) * _simulation.CellWidthM;
            var up = (((rows - 1) / 2.0) - (element / columns)) * _simulation.CellHeightM;
            var inM = double.Hypot(double.Hypot(x, y - across), up);
            var outM = double.Hypot(double.Hypot(_simulation.ReceiverAtM[0], _simulation.ReceiverAtM[1] - across), up);
            for (var i = 0; i < offsetsHz.Length; i++)
            {
                paths[(element * offsetsHz.Length) + i] =
                    aperture
                    / (inM * outM)
                    * Units.Phasor(-Math.Tau * (bench.Radio.CarrierHz + offsetsHz[i]) * (inM + outM) / LightSpeedMPerS);
            }
        }

        return paths;
    }

    /// <summary>The direct path: Rayleigh echoes with an exponential profile, each a sum of slow tones so that it can age.</summary>
    public Complex[] Direct(int node, bool hasMoved, double[] offsetsHz, double timeS)
    {
        var (x, y) = PlaceOf(node, hasMoved);
        var distanceM = Math.Max(0.1, double.Hypot(x - _simulation.ReceiverAtM[0], y - _simulation.ReceiverAtM[1]));
        var amplitude =
            LightSpeedMPerS
            / bench.Radio.CarrierHz
            / (4 * Math.PI * distanceM)
            * Units.AmplitudeFromDb(-_simulation.DirectLossDb);
        double[] powers = [.. Enumerable.Range(0, EchoCount).Select(echo => Math.Exp(-echo / EchoesPerDecayTime))];
        var scale = amplitude / Math.Sqrt(powers.Sum() * TonesPerEcho);
        var age = Math.Sqrt(2) * timeS / (_simulation.AgeingTimeS ?? double.PositiveInfinity);
        var random = new SeededRandom(bench.Seed, "echoes", node, hasMoved ? 1 : 0);
        var response = new Complex[offsetsHz.Length];
        for (var echo = 0; echo < EchoCount; echo++)
        {
            var gain = Complex.Zero;
            for (var tone = 0; tone < TonesPerEcho; tone++)
            {
                gain +=
                    scale * Math.Sqrt(powers[echo]) * random.NextComplexGaussian() * Units.Phasor(age * random.NextGaussian());
            }

            var delayS = (distanceM / LightSpeedMPerS) + (echo / EchoesPerDecayTime * _simulation.DelaySpreadS);
            for (var i = 0; i < offsetsHz.Length; i++)
            {
                response[i] += gain * Units.Phasor(-Math.Tau * offsetsHz[i] * delayS);
            }
        }

        return response;
    }
}
