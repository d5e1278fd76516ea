using System.Numerics;
using IrsFl.Testbed.Modem;

namespace IrsFl.Testbed.Link;

/// <summary>How a transmitter really arrived, against its CSI.</summary>
/// <param name="Gain">1 if its alignment was right.</param>
/// <param name="GainVariance">What noise and jitter in the pilots make of that gain: no pass can mend a smaller error.</param>
internal readonly record struct Arrival(BurstGain Gain, double GainVariance);

/// <summary>
/// A burst in which each sender's pilots come alone, before and after a body that all send at once. The pilots tell the gain
/// with which each really arrived, or that it was silent or off its time.
/// </summary>
/// <param name="Body">Symbols x N: the sum of the senders' cells, each through its CSI and its gain, and noise.</param>
/// <param name="FirstBodySymbol">Where the body lies in the payload.</param>
/// <param name="NoisePower">The noise in one cell.</param>
/// <param name="Arrivals">One for each sender.</param>
internal sealed record PilotedBurst(Complex[] Body, int FirstBodySymbol, double NoisePower, Arrival[] Arrivals)
{
    private const double WantedSlotSnr = 100;
    private const int MostSlotSymbols = 256;
    private const double NoiseSigmas = 4;
    private const double MostDelaySamples = 1;
    private const double MostDistortion = 0.3;
    private const double MostTurnRadians = 2;

    /// <summary>Enough pilot symbols, at each end, to tell this transmitter from a missing one.</summary>
    public static int SlotSymbols(TransmitterTrack track, double noisePower) =>
        (int)Math.Clamp(Math.Ceiling(WantedSlotSnr * noisePower / Math.Max(Units.Energy(track.Csi), 1e-300)), 1, MostSlotSymbols);

    /// <summary>Sends the bodies, checks the pilots, and only then lets the tracks learn from them.</summary>
    /// <param name="link">The link, with every sender sounded.</param>
    /// <param name="bodies">Each sender's transmitter and its symbols x N cells, all equally many.</param>
    /// <param name="noisePower">The noise of the last sounding, which sets the pilots' length.</param>
    /// <param name="toleranceRadians">If given, a gain further than this from 1 is a fault too.</param>
    /// <param name="cancellation">Stops the transmitters.</param>
    /// <exception cref="Devices.DeviceFaultException">The burst must not be used.</exception>
    public static PilotedBurst Send(
        RadioLink link,
        IReadOnlyList<(int Transmitter, Complex[] Cells)> bodies,
        double noisePower,
        double? toleranceRadians,
        CancellationToken cancellation
    )
    {
        var width = link.Grid.SubcarrierCount;
        var bodySymbols = bodies[0].Cells.Length / width;
        int[] slotSymbols = [.. bodies.Select(body => SlotSymbols(link.Tracks[body.Transmitter], noisePower))];
        var headSymbols = slotSymbols.Sum();
        var (heads, tails) = (new BurstPart[bodies.Count], new BurstPart[bodies.Count]);
        for (int sender = 0, first = 0; sender < bodies.Count; first += slotSymbols[sender++])
        {
            var (transmitter, cellCount) = (bodies[sender].Transmitter, slotSymbols[sender] * width);
            heads[sender] = new BurstPart(transmitter, first, Pilots.Scrambled(cellCount, "head", transmitter));
            tails[sender] = new BurstPart(
                transmitter,
                headSymbols + bodySymbols + first,
                Pilots.Scrambled(cellCount, "tail", transmitter)
            );
        }

        BurstPart[] parts =
        [
            .. heads,
            .. bodies.Select(body => new BurstPart(body.Transmitter, headSymbols, body.Cells)),
            .. tails,
        ];
        var burst = link.Exchange("data", (2 * headSymbols) + bodySymbols, parts, cancellation)
            ?? throw Capture.Failed(
                Invariant($"The burst of node {bodies[0].Transmitter} was not found: it was silent, or far off its time.")
            );
        SenderPilots[] senders = [.. heads.Zip(tails, (head, tail) => new SenderPilots(link, burst, head, tail))];
        // A late node spills into its neighbour's slot, so the one whose own pilots are furthest off is named.
        foreach (var sender in senders.OrderByDescending(sender => sender.Misfit))
        {
            if (sender.Fault(toleranceRadians) is { } fault)
            {
                throw Capture.Failed(Invariant($"The pilots show that node {sender.Transmitter} {fault}."));
            }
        }

        Arrival[] arrivals = [.. senders.Select(sender => sender.Over(headSymbols, bodySymbols))];
        Array.ForEach(senders, sender => sender.UpdateTrack());
        var body = burst.Payload.Cells[(headSymbols * width)..((headSymbols + bodySymbols) * width)];
        return new PilotedBurst(body, headSymbols, burst.Payload.NoisePower, arrivals);
    }

    // One slot of pilots: its gain against the CSI, and all that arrived in it against what should have.
    private readonly record struct Slot(double MiddleSymbol, Complex Gain, double Power)
    {
        public double Unexplained => Power - Gain.Power();
    }

    private sealed class SenderPilots
    {
        private readonly RadioLink _link;
        private readonly ReceivedBurst _burst;
        private readonly Slot _head;
        private readonly Slot _tail;
        private readonly int _slotSymbols;
        private readonly double _delaySamples;

        // The noise in a cell and in the CSI, each over the CSI's mean power.
        private readonly double _noiseShare;
        private readonly double _csiErrorShare;

        public SenderPilots(RadioLink link, ReceivedBurst burst, BurstPart head, BurstPart tail)
        {
            (_link, _burst, Transmitter) = (link, burst, head.Transmitter);
            var (grid, track) = (link.Grid, link.Tracks[Transmitter]);
            var csiPower = Math.Max(Units.Energy(track.Csi) / grid.SubcarrierCount, 1e-300);
            _slotSymbols = head.Cells.Length / grid.SubcarrierCount;
            _noiseShare = burst.Payload.NoisePower / csiPower;
            _csiErrorShare = Math.Min(0.9, track.CsiErrorPower / csiPower);
            var (headMatch, tailMatch) = (Match(head, track.Csi, csiPower), Match(tail, track.Csi, csiPower));
            var turnBack = Units.Phasor(-Units.InnerProduct(tailMatch, headMatch).Phase);
            Complex[] both = [.. headMatch.Zip(tailMatch, (first, second) => first + (second * turnBack))];
            _delaySamples = DelayFit.Of(both, grid, grid.PrefixSamples / 2.0).DelaySamples;
            _head = ReadSlot(head, headMatch, csiPower);
            _tail = ReadSlot(tail, tailMatch, csiPower);
        }

        public int Transmitter { get; }

        public double Misfit => Math.Abs(_head.Gain.Magnitude - 1) + Math.Abs(_tail.Gain.Magnitude - 1);

        // Of one slot's complex gain.
        private double GainNoise => _noiseShare / (_slotSymbols * _link.Grid.SubcarrierCount);

        private double PhaseVariance => GainNoise / 2 / Math.Pow(1 - _csiErrorShare, 2);

        private double TurnRadians => (_tail.Gain * Complex.Conjugate(_head.Gain)).Phase;

        /// <summary>What went wrong, or null. Phase error is no fault unless a tolerance makes it one.</summary>
        public string? Fault(double? toleranceRadians)
        {
            var (grid, leeway) = (_link.Grid, NoiseSigmas * Math.Sqrt(GainNoise));
            var (weaker, stronger) = (
                Math.Min(_head.Gain.Magnitude, _tail.Gain.Magnitude),
                Math.Max(_head.Gain.Magnitude, _tail.Gain.Magnitude)
            );
            // Noise in the CSI makes it look stronger than what arrives.
            var expected = 1 - _csiErrorShare;
            if (weaker < Math.Min(expected / 2, expected - leeway))
            {
                return "was silent, or far off its time";
            }

            var delayLeeway = NoiseSigmas * Math.Sqrt(PhaseVariance / grid.DelayCurvature);
            if (_link.Radios.IsTimed && Math.Abs(_delaySamples) > MostDelaySamples + delayLeeway)
            {
                return Invariant($"was about {Math.Abs(_delaySamples):F1} samples {(_delaySamples > 0 ? "late" : "early")}");
            }

            var ceiling = Capture.NoiseCeiling(_noiseShare, _slotSymbols * grid.SubcarrierCount, grid.SubcarrierCount);
            if (
                stronger > 2 + leeway
                || Math.Max(_head.Unexplained, _tail.Unexplained) > ceiling + (2 * _csiErrorShare) + MostDistortion
            )
            {
                return Invariant($"arrived distorted or at the wrong level ({2 * Units.ToDb(stronger):F1} dB)");
            }

            if (Math.Abs(TurnRadians) > (toleranceRadians ?? MostTurnRadians) + (1.5 * leeway / expected))
            {
                return Invariant(
                    $"turned by {double.RadiansToDegrees(TurnRadians):F0} degrees during the burst, as with a carrier offset"
                );
            }

            var worse = (_head.Gain - expected).Magnitude > (_tail.Gain - expected).Magnitude ? _head.Gain : _tail.Gain;
            var slopeRadians = Math.Max(0, Math.Abs(_delaySamples) - delayLeeway) * Math.Sqrt(grid.DelayCurvature);
            return double.Hypot((worse - expected).Magnitude, slopeRadians) > toleranceRadians + leeway
                ? Invariant(
                    $"was {double.RadiansToDegrees(worse.Phase):F0} degrees out of phase, at {2 * Units.ToDb(worse.Magnitude):F1} dB and {_delaySamples:F2} samples"
                )
                : null;
        }

        /// <summary>The gain over the body, on the line through the two slots.</summary>
        public Arrival Over(int firstSymbol, int symbolCount)
        {
            double RadiansAt(int symbol) =>
                _head.Gain.Phase + (TurnRadians * (symbol - _head.MiddleSymbol) / (_tail.MiddleSymbol - _head.MiddleSymbol));
            var amplitude = (_head.Gain.Magnitude + _tail.Gain.Magnitude) / 2;
            var jitter = _link.Tracks[Transmitter].Phase.Noise.JitterOver(_slotSymbols * _link.SymbolS);
            // A line through two points keeps two thirds of their variance, on average between them.
            return new Arrival(
                new BurstGain(amplitude, RadiansAt(firstSymbol), RadiansAt(firstSymbol + symbolCount), _delaySamples),
                (2 * jitter / 3) + GainNoise
            );
        }

        public void UpdateTrack()
        {
            var (sent, track) = (_burst.Alignments[Transmitter], _link.Tracks[Transmitter]);
            PhaseLook Look(Slot slot)
            {
                var ticks = _burst.TicksAt(slot.MiddleSymbol, _link.Grid);
                return new PhaseLook(ticks, sent.RadiansAt(ticks) + slot.Gain.Phase, PhaseVariance, _slotSymbols * _link.SymbolS);
            }

            track = _link.Radios.IsTimed
                ? track.AfterDelay(sent.Ticks, sent.DelaySamples + _delaySamples, PhaseVariance / 2 / _link.Grid.DelayCurvature)
                : track.Disturbed(double.MaxValue, 0);
            _link.Tracks[Transmitter] = track.AfterPhases(Look(_head), Look(_tail));
        }

        // The slot through a filter matched to the CSI: its sum over the subcarriers is the gain.
        private Complex[] Match(BurstPart slot, ReadOnlySpan<Complex> csi, double csiPower)
        {
            var received = _burst.Payload.Cells.AsSpan(slot.FirstSymbol * csi.Length, slot.Cells.Length);
            var match = new Complex[csi.Length];
            for (var cell = 0; cell < received.Length; cell++)
            {
                match[cell % csi.Length] +=
                    received[cell] * Complex.Conjugate(slot.Cells[cell] * csi[cell % csi.Length]) / (csiPower * received.Length);
            }

            return match;
        }

        private Slot ReadSlot(BurstPart slot, Complex[] match, double csiPower)
        {
            DelayFit.Delay(match, _link.Grid, -_delaySamples, Complex.One);
            var received = _burst.Payload.Cells.AsSpan(slot.FirstSymbol * match.Length, slot.Cells.Length);
            return new Slot(
                slot.FirstSymbol + (_slotSymbols / 2.0),
                match.Aggregate(Complex.Add),
                Units.Energy(received) / received.Length / csiPower
            );
        }
    }
}
