using System.Numerics;
using IrsFl.Testbed.Link.Slots;
using IrsFl.Testbed.Modem;
using IrsFl.Testbed.Signalling;

namespace IrsFl.Testbed.Link;

/// <summary>One sender's pilots at the head and the tail of a data burst, against its CSI.</summary>
internal sealed class SenderPilots
{
    /// <summary>A phase that turns further between head and tail could be taken for a turn the other way.</summary>
    public const double MostTurnRadians = 2;

    private const double NoiseSigmas = 4;
    private const double MostDelaySamples = 1;
    private const double MostDistortion = 0.3;

    // An antenna that loses 10 dB from one burst to the next, while another does not, has lost its cable, or the node has moved.
    private const double MissingGain = 0.3;

    // How often two ends, of which one holds none of the sender's pilots, may pass for the same channel.
    private const double FalseMatchRate = 1e-9;
    private readonly RadioLink _link;
    private readonly ReceivedBurst _burst;
    private readonly BurstGrant _grant;
    private readonly DataContent _content;
    private readonly TransmitterTrack _track;
    private readonly End _head;
    private readonly End _tail;
    private readonly double _delaySamples;

    // N x M each: the channel as the head and the tail show it.
    private readonly (Complex[] Head, Complex[] Tail) _arrived;

    // The noise in a cell and in the CSI, each over the CSI's mean power.
    private readonly double _noiseShare;
    private readonly double _csiErrorShare;

    public SenderPilots(RadioLink link, ReceivedBurst burst, BurstGrant grant, TransmitterTrack track)
    {
        (_link, _burst, _grant, _track) = (link, burst, grant, track);
        _content = (DataContent)grant.Content;
        _noiseShare = burst.Payload.NoisePower / track.CsiPower;
        _csiErrorShare = Math.Min(0.9, track.CsiErrorPower / track.CsiPower);
        var (headPilots, tailPilots) = Pilots.HeadAndTail(
            _content.PilotSymbols * link.Grid.SubcarrierCount,
            grant.Node,
            grant.StartTicks
        );
        var tailSymbol = _content.HeadSymbols + _content.BodySymbols + _content.PilotOffset;
        var (head, tail) = (ChannelIn(_content.PilotOffset, headPilots), ChannelIn(tailSymbol, tailPilots));
        _arrived = ([.. head], [.. tail]);
        var (headMatch, tailMatch) = (Match(head), Match(tail));
        var turnBack = Units.Phasor(-Units.InnerProduct(tailMatch, headMatch).Phase);
        Complex[] both = [.. headMatch.Zip(tailMatch, (first, second) => first + (second * turnBack))];
        _delaySamples = DelayFit.Of(both, link.Grid, link.Grid.PrefixSamples / 2.0).DelaySamples;
        _head = ReadEnd(_content.PilotOffset, head);
        _tail = ReadEnd(tailSymbol, tail);
    }

    public int Transmitter => _link.TransmitterOf(_grant.Node);

    public double Misfit => Math.Abs(_head.Gain.Magnitude - 1) + Math.Abs(_tail.Gain.Magnitude - 1);

    private int Width => _link.CellsPerSymbol;

    // Of one end's complex gain.
    private double GainNoise => _noiseShare / (_content.PilotSymbols * Width);

    private double GainLeeway => NoiseSigmas * Math.Sqrt(GainNoise);

    // Noise in the CSI makes it look stronger than what arrives.
    private double ExpectedGain => 1 - _csiErrorShare;

    private double PhaseVariance => GainNoise / 2 / Math.Pow(1 - _csiErrorShare, 2);

    private double DelayLeeway => NoiseSigmas * Math.Sqrt(PhaseVariance / _link.Grid.DelayCurvature);

    private bool IsOffTime => _link.Radios.IsTimed && Math.Abs(_delaySamples) > MostDelaySamples + DelayLeeway;

    private double TurnRadians => (_tail.Gain * Complex.Conjugate(_head.Gain)).Phase;

    private double DurationS => _content.PilotSymbols * _link.SymbolS;

    /// <summary>The same pilots against this track's CSI.</summary>
    public SenderPilots Against(TransmitterTrack track) =>
        track.CsiParts == _track.CsiParts ? this : new(_link, _burst, _grant, track);

    /// <summary>
    /// These pilots; or, if they are far from the CSI but their two ends clearly show one new channel, the same against that. It is
    /// then the room that has changed, as when someone walks past a node in a fade, and the burst is as good as any.
    /// </summary>
    public SenderPilots OrAgainstNewChannel()
    {
        if (LevelFault() is null && !(_track.IsFading && IsOffTime))
        {
            return this;
        }

        var (head, tail) = _arrived;
        var match = Units.InnerProduct(tail, head);
        var coherence = match.Power() / (Units.Energy(head) * Units.Energy(tail));
        var turnBack = Units.Phasor(-match.Phase);
        Complex[] channel = [.. head.Zip(tail, (first, second) => (first + (second * turnBack)) / 2)];

        // The coherence of unrelated vectors with n entries passes x with a chance of (1 - x)^(n - 1). Noise has N, and a tone 1.
        // Antennas add none, since an interferer is alike on all.
        double[] powers = [.. channel.Chunk(_link.AntennaCount).Select(row => Units.Energy(row))];
        var entryCount = Math.Min(powers.Length, (2 * Math.Pow(powers.Sum(), 2) / powers.Sum(power => power * power)) - 1);
        if (!(Math.Pow(1 - coherence, entryCount - 1) < FalseMatchRate) || !DelayFit.IsInWindow(channel, _link.Grid))
        {
            return this;
        }

        var errorPower = _burst.Payload.NoisePower / (2 * _content.PilotSymbols);
        return Against(SoundingUpdate.Replace(_track, channel, errorPower, _burst.TicksAt(_head.MiddleSymbol)));
    }

    /// <summary>Whether at either end the known channel is clearly missing on this antenna, and not on all.</summary>
    public bool HasChangedOn(int antenna)
    {
        (double Gain, double Leeway) On(int one, End end)
        {
            var csi = Antennas.One(_track.Csi, one, _link.AntennaCount);
            var power = Units.MeanPower(csi) - _track.CsiErrorPower;
            var match = Units.InnerProduct(Antennas.One<Complex>(end.Channel, one, _link.AntennaCount), csi).Magnitude / csi.Length;
            return power > _track.CsiErrorPower
                ? (match / power, GainLeeway * Math.Sqrt(_link.AntennaCount * _track.CsiPower / power))
                : (0, double.NaN);
        }

        bool IsMissingAt(End end) =>
            On(antenna, end) is var (gain, leeway)
            && gain + leeway < MissingGain
            && Enumerable.Range(0, _link.AntennaCount).Any(other => On(other, end).Gain > 2 * MissingGain);
        return !_track.IsFading && (IsMissingAt(_head) || IsMissingAt(_tail));
    }

    /// <summary>Whether these pilots are there, and turned far and by about as much as the other's.</summary>
    public bool HasTurnedLike(SenderPilots other) =>
        LevelFault() is null
        && Math.Abs(TurnRadians) > MostTurnRadians / 2
        && Math.Abs(Math.IEEERemainder(TurnRadians - other.TurnRadians, Math.Tau)) < MostTurnRadians / 4;

    /// <summary>What went wrong, or null. Phase error is no fault unless a tolerance makes it one.</summary>
    public string? Fault(double? toleranceRadians)
    {
        if (LevelFault() is { } fault)
        {
            return fault;
        }

        var (leeway, expected) = (GainLeeway, ExpectedGain);
        if (IsOffTime)
        {
            return Invariant($"was about {Math.Abs(_delaySamples):F1} samples {(_delaySamples > 0 ? "late" : "early")}");
        }

        if (Math.Abs(TurnRadians) > (toleranceRadians ?? MostTurnRadians) + (1.5 * leeway / expected))
        {
            return Invariant(
                $"turned by {double.RadiansToDegrees(TurnRadians):F0} degrees during the burst, as with a carrier offset"
            );
        }

        var worse = (_head.Gain - expected).Magnitude > (_tail.Gain - expected).Magnitude ? _head.Gain : _tail.Gain;
        var slopeRadians = Math.Max(0, Math.Abs(_delaySamples) - DelayLeeway) * Math.Sqrt(_link.Grid.DelayCurvature);
        return double.Hypot((worse - expected).Magnitude, slopeRadians) > toleranceRadians + leeway
            ? Invariant(
                $"was {double.RadiansToDegrees(worse.Phase):F0} degrees out of phase, at {2 * Units.ToDb(worse.Magnitude):F1} dB and {_delaySamples:F2} samples"
            )
            : null;
    }

    /// <summary>The gain over the body, on the line through the two ends.</summary>
    public Arrival Arrival()
    {
        double RadiansAt(int symbol) =>
            _head.Gain.Phase + (TurnRadians * (symbol - _head.MiddleSymbol) / (_tail.MiddleSymbol - _head.MiddleSymbol));
        var amplitude = (_head.Gain.Magnitude + _tail.Gain.Magnitude) / 2;
        var (first, end) = (_content.HeadSymbols, _content.HeadSymbols + _content.BodySymbols);
        // A line through two points keeps two thirds of their variance, on average between them.
        return new Arrival(
            new BurstGain(amplitude, RadiansAt(first), RadiansAt(end), _delaySamples),
            (2 * _track.Phase.Noise.JitterOver(DurationS) / 3) + GainNoise
        );
    }

    /// <summary>A track after the delay and the phases that these pilots show.</summary>
    /// <param name="track">The track before.</param>
    /// <param name="body">What the pilots in the body show, if anything.</param>
    public TransmitterTrack WithTiming(TransmitterTrack track, BodyPhase? body)
    {
        var sent = _grant.Alignment;
        PhaseLook Look(double symbol, double radians, double variance, int symbolCount)
        {
            var ticks = _burst.TicksAt(symbol);
            return new PhaseLook(ticks, sent.RadiansAt(ticks) + radians, variance, symbolCount * _link.SymbolS);
        }

        var delayVariance = PhaseVariance / 2 / _link.Grid.DelayCurvature;
        track = _link.Radios.IsTimed
            ? track.AfterDelay(sent.Ticks, sent.DelaySamples + _delaySamples, delayVariance, _link.Radios.MaySlip)
            : track.Disturbed(double.MaxValue, 0);
        var head = Look(_head.MiddleSymbol, _head.Gain.Phase, PhaseVariance, _content.PilotSymbols);
        var tail = Look(_tail.MiddleSymbol, _head.Gain.Phase + TurnRadians, PhaseVariance, _content.PilotSymbols);
        // Where the phase wanders further within the body than the jitter is wide, the tail alone says all about its future.
        var noise = track.Phase.Noise;
        if (body is not var (bodyRadians, variance) || noise.WanderPerS * _content.BodySymbols * _link.SymbolS >= noise.Jitter)
        {
            return track.AfterPhases(head, tail);
        }

        var middle = _content.HeadSymbols + (_content.BodySymbols / 2.0);
        return track.AfterPhases(
            head,
            Look(middle, Arrival().Gain.At(0.5).Phase + bodyRadians, variance, _content.BodySymbols),
            tail
        );
    }

    /// <summary>The track with the CSI that these pilots leave.</summary>
    public TransmitterTrack WithCsi()
    {
        // The two ends carry other pilots, so their difference shows the radios' distortion too.
        Complex[] mean = [.. _head.Channel.Zip(_tail.Channel, (head, tail) => (head + tail) / 2)];
        var scatterPower = _head.Channel.Zip(_tail.Channel, (head, tail) => (head - tail).Power() / 4).Average();
        var symbolCount = 2 * _content.PilotSymbols;
        var noisePower = Math.Max(scatterPower, _burst.Payload.NoisePower / symbolCount);
        return CsiAgeing.After(
            _track,
            mean,
            noisePower,
            symbolCount,
            _burst.TicksAt((_head.MiddleSymbol + _tail.MiddleSymbol) / 2),
            _link.Lead.TimeS,
            _link.AntennaCount
        );
    }

    private string? LevelFault()
    {
        var weaker = Math.Min(_head.Gain.Magnitude, _tail.Gain.Magnitude);
        if (weaker < Math.Min(ExpectedGain / 2, ExpectedGain - GainLeeway))
        {
            return "was silent, or far off its time";
        }

        var stronger = Math.Max(_head.Gain.Magnitude, _tail.Gain.Magnitude);
        var subcarrierCount = _link.Grid.SubcarrierCount;
        var ceiling =
            Capture.NoiseCeiling(_noiseShare, _content.PilotSymbols * subcarrierCount, subcarrierCount) + (2 * _csiErrorShare);
        return stronger > 2 + GainLeeway || Math.Max(_head.Unexplained, _tail.Unexplained) > ceiling + MostDistortion
            ? Invariant($"arrived distorted or at the wrong level ({2 * Units.ToDb(stronger):F1} dB)")
            : null;
    }

    private ReadOnlySpan<Complex> Received(int firstSymbol) =>
        _burst.Payload.Cells.AsSpan(firstSymbol * Width, _content.PilotSymbols * Width);

    private Complex[] ChannelIn(int firstSymbol, Complex[] pilots)
    {
        var received = Received(firstSymbol);
        var channel = new Complex[Width];
        pilots = Antennas.ForAll(pilots, _link.AntennaCount);
        for (var cell = 0; cell < received.Length; cell++)
        {
            channel[cell % channel.Length] += received[cell] * Complex.Conjugate(pilots[cell]) / _content.PilotSymbols;
        }

        return channel;
    }

    // Through a filter matched to the CSI: the sum over the subcarriers and antennas is the gain.
    private Complex[] Match(Complex[] channel)
    {
        var (match, scale) = (new Complex[channel.Length], 1 / (_track.CsiPower * channel.Length));
        var csi = _track.Csi;
        for (var j = 0; j < match.Length; j++)
        {
            match[j] = channel[j] * Complex.Conjugate(csi[j]) * scale;
        }

        return match;
    }

    private End ReadEnd(int firstSymbol, Complex[] channel)
    {
        DelayFit.Delay(channel, _link.Grid, -_delaySamples, Complex.One);
        var gain = Units.InnerProduct(channel, _track.Csi) / (_track.CsiPower * channel.Length);
        DelayFit.Delay(channel, _link.Grid, 0, Units.Phasor(-gain.Phase));
        var power = Units.Energy(Received(firstSymbol)) / (_content.PilotSymbols * Width) / _track.CsiPower;
        return new End(firstSymbol + (_content.PilotSymbols / 2.0), gain, power - gain.Power(), channel);
    }

    // The head or the tail: its gain against the CSI, the power that this leaves unexplained, and its channel in the CSI's frame.
    private sealed record End(double MiddleSymbol, Complex Gain, double Unexplained, Complex[] Channel);
}
