using System.Numerics;
using System.Runtime.CompilerServices;
using IrsFl.Testbed.Modem;

namespace IrsFl.Testbed.Link;

/// <summary>Every node's channel on every subcarrier, measured at once with pilots under orthogonal cover codes.</summary>
internal sealed class Sounding
{
    private const int MinCodeRepeats = 8;
    private const double NoiseSigmas = 5;
    private readonly int _subcarrierCount;
    private readonly int _symbolCount;
    private readonly Complex[] _turns;
    private readonly double _unexplainedPower;
    private readonly double _halfDurationS;

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private Sounding(Capture capture, RadioLink link, Complex[] pilot)
    {
        (var cells, NoisePower) = capture.Demodulate(link.Grid);
        (_subcarrierCount, _symbolCount, StartTicks) = (pilot.Length, cells.Length / pilot.Length, capture.StartTicks);
        PeakDbfs = 2 * Units.ToDb(Samples.Peak(capture.Samples));
        _halfDurationS = _symbolCount / 2 * link.Grid.SymbolSamples / link.SampleRateHz;
        (Channels, _turns) = (new Complex[link.NodeCount * _subcarrierCount], new Complex[link.NodeCount]);
        var halves = new Complex[2 * _subcarrierCount];
        for (var node = 0; node < link.NodeCount; node++)
        {
            Array.Clear(halves);
            for (var symbol = 0; symbol < _symbolCount; symbol++)
            {
                var sums = halves.AsSpan(2 * symbol / _symbolCount * _subcarrierCount, _subcarrierCount);
                var row = cells.AsSpan(symbol * _subcarrierCount, _subcarrierCount);
                double cover = Pilots.Cover(node, symbol);
                for (var j = 0; j < sums.Length; j++)
                {
                    sums[j] += row[j] * cover;
                }
            }

            for (var j = 0; j < _subcarrierCount; j++)
            {
                Channels[(node * _subcarrierCount) + j] = (halves[j] + halves[_subcarrierCount + j]) / (pilot[j] * _symbolCount);
                _turns[node] += halves[_subcarrierCount + j] * Complex.Conjugate(halves[j]);
            }
        }

        EstimateNoisePower = NoisePower / (pilot[0].Power() * _symbolCount);
        var explained = Channels.Sum(channel => channel.Power()) * pilot[0].Power() * _symbolCount;
        _unexplainedPower = (cells.Sum(cell => cell.Power()) - explained) / (_subcarrierCount * (_symbolCount - link.NodeCount));
    }

    /// <summary>K x N, for a node that sends at its mean power limit.</summary>
    public Complex[] Channels { get; }

    /// <summary>The noise in one received cell.</summary>
    public double NoisePower { get; }

    /// <summary>The noise left in each entry of <see cref="Channels"/>.</summary>
    public double EstimateNoisePower { get; }

    public long StartTicks { get; }

    public double PeakDbfs { get; }

    public static Sounding Take(RadioLink link, int minSymbols, string purpose, CancellationToken cancellation)
    {
        // Each half must hold whole codes.
        var pair = 2 * Pilots.CodeLength(link.NodeCount);
        var symbolCount = (Math.Max(minSymbols, MinCodeRepeats * pair / 2) + pair - 1) / pair * pair;
        var pilot = Pilots.Symbol(link.Grid);
        var waveform = new MathNet.Numerics.Complex32[link.Grid.SymbolSamples];
        new OfdmModem(link.Grid).Modulate(pilot, waveform);
        var headroom = link.Headroom(waveform);
        link.Begin(symbolCount);
        for (var node = 0; node < link.NodeCount; node++)
        {
            for (var symbol = 0; symbol < symbolCount; symbol++)
            {
                var slot = link.Payload(node, symbol, 1);
                waveform.CopyTo(slot);
                Samples.Scale(slot, headroom * Pilots.Cover(node, symbol));
            }
        }

        return new Sounding(link.Exchange(purpose, null, cancellation), link, [.. pilot.Select(cell => cell * headroom)]);
    }

    public ReadOnlySpan<Complex> Of(int node) => Channels.AsSpan(node * _subcarrierCount, _subcarrierCount);

    public double MeanPower(int node) => Units.Energy(Of(node)) / _subcarrierCount;

    public bool Hears(int node) => MeanPower(node) > EstimateNoisePower * (1.5 + (NoiseSigmas / Math.Sqrt(_subcarrierCount)));

    /// <summary>Throws if a node's phase turned during the burst, or the pilots do not fit their codes.</summary>
    public void CheckSteady(double toleranceRadians)
    {
        // A turning node leaks into the others' codes, so only the strongest effect is named, and weak nodes get leeway.
        var totalPower = Units.Energy(Channels) / _subcarrierCount;
        var turning = Enumerable
            .Range(0, _turns.Length)
            .Where(Hears)
            .Where(node =>
            {
                var disturbance =
                    (EstimateNoisePower / _subcarrierCount)
                    + (Math.Pow(toleranceRadians / NoiseSigmas, 2) * totalPower / _symbolCount);
                return Math.Abs(_turns[node].Phase)
                    > toleranceRadians + (NoiseSigmas * Math.Sqrt(4 * disturbance / MeanPower(node)));
            })
            .ToArray();
        if (turning is not [])
        {
            var node = turning.MaxBy(node => Math.Abs(_turns[node].Imaginary));
            throw Capture.Failed(
                Invariant(
                    $"The phase of node {node} turned during the pilots, like a carrier offset of {_turns[node].Phase / Math.Tau / _halfDurationS:F0} Hz."
                )
            );
        }

        if (
            _unexplainedPower
            > Capture.NoiseCeiling(NoisePower, _subcarrierCount * (_symbolCount - _turns.Length), _subcarrierCount)
                + (toleranceRadians * toleranceRadians * totalPower / 2)
        )
        {
            throw Capture.Failed(
                "The pilots are distorted: a node is off its time or frequency, or something else is transmitting."
            );
        }
    }
}
