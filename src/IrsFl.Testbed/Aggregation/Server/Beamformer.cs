using System.Numerics;
using System.Runtime.InteropServices;
using IrsFl.Testbed.Link;
using IrsFl.Testbed.Planning;

namespace IrsFl.Testbed.Aggregation.Server;

/// <summary>A data burst as if one antenna had received it.</summary>
/// <param name="Piloted">The burst at all antennas.</param>
/// <param name="Combiner">Null for one antenna.</param>
/// <param name="Body">Symbols x N.</param>
/// <param name="NoisePower">In one of those cells.</param>
/// <param name="Tracks">Each sender's, with N entries of CSI.</param>
internal sealed record CombinedBurst(
    PilotedBurst Piloted,
    Combiner? Combiner,
    ReadOnlyMemory<Complex> Body,
    double NoisePower,
    TransmitterTrack[] Tracks
);

/// <summary>
/// Makes one antenna of several, for one state of the CSI. Nodes that send together share a combiner, and one that sends alone gets
/// its own. Each antenna counts by its noise, and every combiner passes on as much noise as the antennas have in the mean.
/// </summary>
internal sealed class Beamformer
{
    // A converter that gives only zeros has no noise, and must not count for everything.
    private const double LeastNoiseShare = 1e-6;

    // The rise in the noise, 1.8 dB, at which a new combiner is worth its search.
    private const double MostCostRise = 1.5;

    // For each antenna, the factor that brings its noise to the mean.
    private readonly double[] _whitening;
    private readonly Complex[] _channels;

    // Nodes are told their CSI only when it is another array, so one CSI must always give the same.
    private readonly Dictionary<double[], double[]> _combinedCsi = [];

    /// <param name="channels">K x N x M.</param>
    /// <param name="noisePowers">Each antenna's.</param>
    /// <param name="search">Finds the combiner for such channels, if their noise is alike; null for one antenna.</param>
    public Beamformer(Complex[] channels, double[] noisePowers, Func<Complex[], Combiner?> search)
    {
        var meanPower = noisePowers.Average();
        _whitening = Array.ConvertAll(noisePowers, power => Math.Sqrt(meanPower / Math.Max(power, LeastNoiseShare * meanPower)));
        _channels = channels;
        Common = search(Whitened(channels)) is { } found ? Whitened(found) : null;
    }

    /// <summary>The combiner of nodes that send together; null for one antenna.</summary>
    public Combiner? Common { get; }

    /// <summary>K x N: the channels that it was made for, through the common combiner.</summary>
    public Complex[] Channels => Common?.Apply(_channels) ?? _channels;

    /// <summary>
    /// A plan's combiner for the receiver as it is tuned now, since each tuning may turn the antennas' phases against each other.
    /// Both sets of channels are K x N x M, and each node's phase in them may be any.
    /// </summary>
    public static Combiner Retuned(Combiner planned, Complex[] predicted, Complex[] measured)
    {
        var count = planned.AntennaCount;
        var turns = predicted.Zip(measured, (before, now) => now * Complex.Conjugate(before)).Chunk(count).ToArray();
        var reference = Enumerable.Range(0, count).MaxBy(antenna => turns.Sum(turn => turn[antenna].Magnitude));
        double Radians(int antenna) =>
            turns.Aggregate(Complex.Zero, (sum, turn) => sum + (turn[antenna] * Complex.Conjugate(turn[reference]))).Phase;

        Complex[] phasors = [.. Enumerable.Range(0, count).Select(Radians).Select(Units.Phasor)];
        return planned with { Weights = [.. planned.Weights.Select((weight, i) => weight * phasors[i % count])] };
    }

    /// <summary>Whether the common combiner still serves these K x N signal powers, now that the channels are these.</summary>
    public bool Suits(Complex[] channels, double[] beta)
    {
        double WorstCost(Complex[] all) => WeightRule.Costs(Common!.Apply(all), beta, beta.Length / Common.SubcarrierCount).Max();
        return !(WorstCost(channels) > MostCostRise * WorstCost(_channels));
    }

    /// <summary>K x N x M channels as K x N, under this access.</summary>
    public Complex[] CombineChannels(Complex[] channels, bool takeTurns) =>
        Common is null ? channels
        : takeTurns ? [.. channels.Chunk(Common.Weights.Length).SelectMany(own => MaximumRatio(own).Apply(own))]
        : Common.Apply(channels);

    /// <summary>A node's CSI through the common combiner, as [re, im] pairs in a row.</summary>
    public double[] CombineCsi(double[] csiParts)
    {
        if (Common is not null && !_combinedCsi.ContainsKey(csiParts))
        {
            _combinedCsi[csiParts] = Units.PartsOf(Common.Apply(MemoryMarshal.Cast<double, Complex>(csiParts)));
        }

        return _combinedCsi.GetValueOrDefault(csiParts, csiParts);
    }

    public CombinedBurst CombineBurst(PilotedBurst burst)
    {
        if (Common is null)
        {
            return new CombinedBurst(burst, null, burst.Body, burst.NoisePower, burst.Tracks);
        }

        var own = burst.Tracks is [var alone] ? MaximumRatio(alone.Csi) : null;
        var combiner = own ?? Common;
        TransmitterTrack Combined(TransmitterTrack track) =>
            track with
            {
                CsiParts = own is null ? CombineCsi(track.CsiParts) : Units.PartsOf(own.Apply(track.Csi)),
            };

        var noisePower = Math.Max(Demodulated.LeastNoisePower, Units.MeanPower(combiner.Apply(burst.QuietCells)));
        return new CombinedBurst(
            burst,
            combiner,
            combiner.Apply(burst.Body.Span),
            noisePower,
            Array.ConvertAll(burst.Tracks, Combined)
        );
    }

    private Combiner MaximumRatio(ReadOnlySpan<Complex> channel) => Whitened(Combiner.Along(Whitened(channel), _whitening.Length));

    private Combiner Whitened(Combiner combiner) => combiner with { Weights = Whitened(combiner.Weights) };

    private Complex[] Whitened(ReadOnlySpan<Complex> values) =>
        [.. values.ToArray().Select((value, i) => value * _whitening[i % _whitening.Length])];
}
