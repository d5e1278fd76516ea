using System.Numerics;
using IrsFl.Testbed.Settings;

namespace IrsFl.Testbed.Simulation;

/// <summary>
/// Where everything stands, and the paths that follow from it. The surface lies in the plane x = 0 with its centre at the origin,
/// and all antennas are level with that centre. The receiver's stand in a row along y, half a wavelength apart.
/// </summary>
internal sealed class Room(BenchSettings bench) : IRoom
{
    private const double LightSpeedMPerS = 299_792_458;
    private const int EchoCount = 16;
    private const double EchoesPerDecayTime = 2;
    private const int TonesPerEcho = 8;
    private readonly SimulationSettings _simulation = bench.Simulation;

    public double LongestDelayS
    {
        get
        {
            var surfaceM = double.Hypot(bench.Irs.Columns * _simulation.CellWidthM, bench.Irs.Rows * _simulation.CellHeightM);
            var nodeM = double.Hypot(_simulation.NodeXM[1], _simulation.NodeYM.Max(Math.Abs));
            var pathM = surfaceM + nodeM + double.Hypot(ReceiverX, ReceiverY) + AsideM(bench.Receiver.AntennaCount - 1);
            return (pathM / LightSpeedMPerS) + EchoDelayS(EchoCount);
        }
    }

    private double ReceiverX => _simulation.ReceiverAtM[0];

    private double ReceiverY => _simulation.ReceiverAtM[1];

    /// <summary>A transmitter's place. One that has moved has another place and other echoes.</summary>
    public (double X, double Y) PlaceOf(int transmitter, bool hasMoved)
    {
        var random = new SeededRandom(bench.Seed, "place", transmitter, hasMoved ? 1 : 0);
        var x = random.NextUniform(_simulation.NodeXM[0], _simulation.NodeXM[1]);
        var y = random.NextUniform(_simulation.NodeYM[0], _simulation.NodeYM[1]);
        return (x, y);
    }

    /// <summary>Each element is a small aperture, which looks smaller from the side by the cosine of the angle.</summary>
    public Complex[] Cascade(int transmitter, int antenna, bool hasMoved, double[] offsetsHz)
    {
        var (x, y) = PlaceOf(transmitter, hasMoved);
        var rows = bench.Irs.Rows;
        var columns = bench.Irs.Columns;
        var areaM2 = _simulation.CellWidthM * _simulation.CellHeightM;
        var aperture = areaM2 / (4 * Math.PI) * Units.AmplitudeFromDb(_simulation.ReceiverAntennaGainDb);
        var paths = new Complex[rows * columns * offsetsHz.Length];
        for (var element = 0; element < rows * columns; element++)
        {
            var across = ((element % columns) - ((columns - 1) / 2.0)) * _simulation.CellWidthM;
            var up = (((rows - 1) / 2.0) - (element / columns)) * _simulation.CellHeightM;
            var inM = double.Hypot(double.Hypot(x, y - across), up);
            var outM = double.Hypot(double.Hypot(ReceiverX, ReceiverY + AsideM(antenna) - across), up);
            var cosIn = x / inM;
            var cosOut = ReceiverX / outM;
            var amplitude = aperture / (inM * outM) * (_simulation.AngleDependence ? Math.Sqrt(cosIn * cosOut) : 1);
            for (var i = 0; i < offsetsHz.Length; i++)
            {
                var radians = -Math.Tau * (bench.Radio.CarrierHz + offsetsHz[i]) * (inM + outM) / LightSpeedMPerS;
                paths[(element * offsetsHz.Length) + i] = amplitude * Units.Phasor(radians);
            }
        }

        return paths;
    }

    /// <summary>
    /// Rayleigh echoes with an exponential profile. Each is a sum of slow tones, so that it can age. They come from all around,
    /// and so are uncorrelated at antennas half a wavelength apart.
    /// </summary>
    public Complex[] Direct(int transmitter, int antenna, bool hasMoved, double[] offsetsHz, double timeS)
    {
        var distanceM = DistanceM(transmitter, hasMoved);
        double[] powers = [.. Enumerable.Range(0, EchoCount).Select(echo => Math.Exp(-echo / EchoesPerDecayTime))];
        var scale = DirectAmplitude(distanceM) / Math.Sqrt(powers.Sum() * TonesPerEcho);

        // Tones with Gaussian Doppler shifts keep a correlation of exp(-turn^2 / 2): 1/e after the ageing time.
        var rmsTurnRadians = Math.Sqrt(2) * timeS / (_simulation.AgeingTimeS ?? double.PositiveInfinity);
        var random = new SeededRandom(bench.Seed, SeededRandom.AtAntenna("echoes", antenna), transmitter, hasMoved ? 1 : 0);
        var response = new Complex[offsetsHz.Length];
        for (var echo = 0; echo < EchoCount; echo++)
        {
            var gain = Complex.Zero;
            for (var tone = 0; tone < TonesPerEcho; tone++)
            {
                var atFirst = scale * Math.Sqrt(powers[echo]) * random.NextComplexGaussian();
                gain += atFirst * Units.Phasor(rmsTurnRadians * random.NextGaussian());
            }

            var delayS = (distanceM / LightSpeedMPerS) + EchoDelayS(echo);
            for (var i = 0; i < offsetsHz.Length; i++)
            {
                response[i] += gain * Units.Phasor(-Math.Tau * offsetsHz[i] * delayS);
            }
        }

        return response;
    }

    public double DirectPower(int transmitter, bool hasMoved) => Math.Pow(DirectAmplitude(DistanceM(transmitter, hasMoved)), 2);

    private double AsideM(int antenna) => antenna * LightSpeedMPerS / bench.Radio.CarrierHz / 2;

    private double DistanceM(int transmitter, bool hasMoved)
    {
        var (x, y) = PlaceOf(transmitter, hasMoved);
        return Math.Max(0.1, double.Hypot(x - ReceiverX, y - ReceiverY));
    }

    private double DirectAmplitude(double distanceM) =>
        LightSpeedMPerS / bench.Radio.CarrierHz / (4 * Math.PI * distanceM) * Units.AmplitudeFromDb(-_simulation.DirectLossDb);

    private double EchoDelayS(int echo) => echo / EchoesPerDecayTime * _simulation.DelaySpreadS;
}
