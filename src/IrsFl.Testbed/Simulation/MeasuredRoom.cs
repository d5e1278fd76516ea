using System.Numerics;
using IrsFl.Testbed.Formats;
using IrsFl.Testbed.Planning;
using IrsFl.Testbed.Settings;

namespace IrsFl.Testbed.Simulation;

/// <summary>Measured channels as a room: interpolated over frequency, and scaled so that they keep their SNR.</summary>
internal sealed class MeasuredRoom : IRoom
{
    /// <summary>The mean SNR over nodes and random patterns that channels without a noise level are given.</summary>
    public const double AssumedSnrDb = 20;
    private const int MaxEchoSamples = 256;
    private readonly RadioSettings _radio;
    private readonly ChannelSet _channels;
    private readonly int[] _antennas;

    // The file's columns by rising frequency, and their offsets from the carrier.
    private readonly int[] _columns;
    private readonly double[] _offsetsHz;
    private readonly double _scale;

    /// <param name="radio">The bench's carrier and grid.</param>
    /// <param name="channels">A node for each transmitter.</param>
    /// <param name="antennas">Which of theirs the receiver has.</param>
    /// <param name="frequenciesHz">The radio frequency of each of their subcarriers.</param>
    /// <param name="noisePower">In the unit of |h|², if it is known.</param>
    /// <param name="elements">What the elements reflected.</param>
    public MeasuredRoom(
        RadioSettings radio,
        ChannelSet channels,
        int[] antennas,
        IReadOnlyList<double> frequenciesHz,
        double? noisePower,
        ElementProfile elements
    )
    {
        _radio = radio;
        (_channels, _antennas) = (channels, antennas);
        _columns = [.. Enumerable.Range(0, frequenciesHz.Count).DistinctBy(i => frequenciesHz[i]).OrderBy(i => frequenciesHz[i])];
        _offsetsHz = [.. _columns.Select(column => frequenciesHz[column] - radio.CarrierHz)];

        Complex[] reflections = [.. elements.States.Select(state => state.At(radio.CarrierHz))];
        var links = LinksInBand();
        var noise = noisePower ?? (links.Average(link => MeanPower(link, reflections)) / Units.PowerFromDb(AssumedSnrDb));
        if (!(noise > 0))
        {
            throw new InvalidInputException("every channel is 0 at the carrier.");
        }

        _scale = 1 / Math.Sqrt(noise * LinkBudget.DefaultSubcarrierSnr(radio));
        var strongestReflection = reflections.Max(reflection => reflection.Magnitude);
        StrongestSnrDb = Units.ToDb(links.Max(link => PeakPower(link, strongestReflection)) / noise);
    }

    /// <summary>No pattern gives any node more than this, at the default power.</summary>
    public double StrongestSnrDb { get; }

    // Each node's mean delay is taken out, and a bench that works keeps the echoes around it within its prefix.
    public double LongestDelayS => Math.Min(MaxEchoSamples, _radio.PrefixSamples / 2) / _radio.SampleRateHz;

    public Complex[] Cascade(int transmitter, int antenna, bool hasMoved, double[] offsetsHz)
    {
        var paths = new Complex[_channels.ElementCount * offsetsHz.Length];
        foreach (var (i, link, weight) in Interpolation(transmitter, _antennas[antenna], offsetsHz))
        {
            var measured = _channels.CascadeOf(link);
            for (var element = 0; element < measured.Length; element++)
            {
                paths[(element * offsetsHz.Length) + i] += weight * measured[element];
            }
        }

        return paths;
    }

    public Complex[] Direct(int transmitter, int antenna, bool hasMoved, double[] offsetsHz, double timeS)
    {
        var response = new Complex[offsetsHz.Length];
        foreach (var (i, link, weight) in Interpolation(transmitter, _antennas[antenna], offsetsHz))
        {
            response[i] += weight * _channels.Direct[link];
        }

        return response;
    }

    public double DirectPower(int transmitter, bool hasMoved) =>
        LinksInBand()
            .Where(link => link / _channels.LinksPerNode == transmitter)
            .Average(link => (_scale * _channels.Direct[link]).Power());

    private int Link(int node, int point, int antenna) =>
        (node * _channels.LinksPerNode) + (_columns[point] * _channels.AntennaCount) + antenna;

    // A wide sweep's level is judged within the bench's band, or at the point nearest to it.
    private int[] LinksInBand()
    {
        var reachHz = Math.Max(_radio.SampleRateHz / 2, _offsetsHz.Min(Math.Abs));
        var points = Enumerable.Range(0, _offsetsHz.Length).Where(point => Math.Abs(_offsetsHz[point]) <= reachHz);
        var nodes = Enumerable.Range(0, _channels.NodeCount);
        return [.. from point in points from node in nodes from antenna in _antennas select Link(node, point, antenna)];
    }

    // Over patterns in which every element takes each state equally often.
    private double MeanPower(int link, Complex[] reflections)
    {
        var mean = reflections.Aggregate(Complex.Add) / reflections.Length;
        var variance = reflections.Average(reflection => (reflection - mean).Power());
        var steady = _channels.Direct[link];
        foreach (var path in _channels.CascadeOf(link))
        {
            steady += path * mean;
        }

        return steady.Power() + (variance * Units.Energy(_channels.CascadeOf(link)));
    }

    private double PeakPower(int link, double strongestReflection)
    {
        var amplitude = _channels.Direct[link].Magnitude;
        foreach (var path in _channels.CascadeOf(link))
        {
            amplitude += path.Magnitude * strongestReflection;
        }

        return amplitude * amplitude;
    }

    // The two measured points around each offset, with their weights. Beyond the ends, the last point holds.
    private IEnumerable<(int Index, int Link, Complex Weight)> Interpolation(int node, int antenna, double[] offsetsHz)
    {
        var delayS = MeanDelayS(node);
        Complex Undelay(int point) => _scale * Units.Phasor(Math.Tau * _offsetsHz[point] * delayS);
        foreach (var (i, offsetHz) in offsetsHz.Index())
        {
            var found = Array.BinarySearch(_offsetsHz, offsetHz);
            var next = found >= 0 ? found : ~found;
            var above = Math.Min(next, _offsetsHz.Length - 1);
            var below = Math.Max(next - 1, 0);
            var share = above == below ? 0 : (offsetHz - _offsetsHz[below]) / (_offsetsHz[above] - _offsetsHz[below]);
            yield return (i, Link(node, below, antenna), (1 - share) * Undelay(below));
            yield return (i, Link(node, above, antenna), share * Undelay(above));
        }
    }

    // From the phase step between neighbouring points. It is mostly the cables' and radios' of the measurement, not the room's.
    private double MeanDelayS(int node)
    {
        double[] spacingsHz = [.. _offsetsHz.Zip(_offsetsHz.Skip(1), (below, above) => above - below)];
        if (spacingsHz is [])
        {
            return 0;
        }

        var usualHz = spacingsHz.Order().ElementAt(spacingsHz.Length / 2);
        var step = Complex.Zero;
        for (var point = 0; point < spacingsHz.Length; point++)
        {
            foreach (var antenna in Math.Abs(spacingsHz[point] - usualHz) < 0.01 * usualHz ? _antennas : [])
            {
                var below = Link(node, point, antenna);
                var above = Link(node, point + 1, antenna);
                step += _channels.Direct[above] * Complex.Conjugate(_channels.Direct[below]);
                step += Units.InnerProduct(_channels.CascadeOf(above), _channels.CascadeOf(below));
            }
        }

        return -step.Phase / (Math.Tau * usualHz);
    }
}
