using IrsFl.Testbed.Modem;
using MathNet.Numerics;

namespace IrsFl.Testbed.Link;

/// <summary>A burst that is modulated and scaled, and can be sent at any time. Its samples last until the link makes another.</summary>
/// <param name="Purpose">What it is for.</param>
/// <param name="StartTicks">When it is to arrive.</param>
/// <param name="FrameSamples">Its length.</param>
/// <param name="Level">The share of the nominal amplitude.</param>
/// <param name="Streams">What each radio sends.</param>
/// <param name="Alignments">What each transmitter undoes.</param>
internal sealed record ReadyBurst(
    string Purpose,
    long StartTicks,
    int FrameSamples,
    double Level,
    IReadOnlyList<StreamBurst> Streams,
    IReadOnlyDictionary<int, Alignment> Alignments
);

/// <summary>
/// Bursts whose time is chosen after they are modulated, for timed radios. At another time the CFO is still undone, but the phase
/// is not, and the delay only to a whole sample. The alignments say what was undone, which is all that a sounding needs.
/// </summary>
internal sealed partial class RadioLink
{
    public ReadyBurst MakeReady(string purpose, int payloadSymbols, IReadOnlyList<BurstPart> parts)
    {
        var burst = _composer.Compose(Tracks, NextStartTicks, payloadSymbols, parts);
        var level = ScaleForConverters(purpose, burst.Streams);
        return new ReadyBurst(
            purpose,
            burst.StartTicks,
            _composer.FrameSamples(payloadSymbols),
            level,
            burst.Streams,
            burst.Alignments
        );
    }

    /// <summary>Sends the burst once. It is not checked for interference, which may spoil only a part: see <see cref="Verify"/>.</summary>
    public ReceivedBurst ExchangeAt(ReadyBurst burst, long startTicks, CancellationToken cancellation)
    {
        var moved = Moved(burst, startTicks);
        var capture = new Capture(startTicks, new Complex32[burst.FrameSamples], burst.Level);
        SendScaled(burst.Purpose, moved.Streams, capture, cancellation);
        return new ReceivedBurst(capture, capture.Demodulate(Grid), moved.Alignments);
    }

    /// <summary>Throws if something else transmitted during these payload symbols, or the quiet ones.</summary>
    public void Verify(ReceivedBurst burst, int firstSymbol, int symbolCount)
    {
        double[] Within(double[] powers) =>
            [.. powers.AsSpan(0, Capture.QuietSymbols), .. powers.AsSpan(Capture.QuietSymbols + firstSymbol, symbolCount)];
        var part = new Demodulated([], Within(burst.Payload.InBandPowers), Within(burst.Payload.GuardBandPowers));
        _interference.Verify(part, burst.Capture.Level);
    }

    /// <summary>Sends the burst at each of these times, and does other work meanwhile. A capture is of use once it is accepted.</summary>
    public Capture[] ExchangeTrain(ReadyBurst burst, long[] startTicks, Action meanwhile, CancellationToken cancellation)
    {
        ReadyBurst[] moved = [.. startTicks.Select(ticks => Moved(burst, ticks))];
        StreamTrain[] trains =
        [
            .. burst.Streams.Select(
                (stream, index) =>
                    new StreamTrain(stream.Stream, [.. moved.Select(each => each.Streams[index].StartTicks)], stream.Channels)
            ),
        ];
        Capture[] captures = [.. startTicks.Select(ticks => new Capture(ticks, new Complex32[burst.FrameSamples], burst.Level))];
        Transmit(burst.FrameSamples * startTicks.Length, () => Radios.ExchangeTrain(trains, captures, meanwhile, cancellation));
        _levels.Adjust(burst.Purpose, captures.MaxBy(capture => Samples.Peak(capture.Samples))!);
        return captures;
    }

    /// <summary>Records, checks and demodulates one capture of a train.</summary>
    /// <exception cref="Devices.DeviceFaultException">The receiver clipped, or something else transmitted.</exception>
    public ReceivedBurst Accept(ReadyBurst burst, Capture capture, string? patternHex)
    {
        Recorder?.Add(capture, burst.Purpose, patternHex);
        TransmitLevels.RefuseClipped(capture);
        var payload = capture.Demodulate(Grid);
        _interference.Verify(payload, capture.Level);
        return new ReceivedBurst(capture, payload, Moved(burst, capture.StartTicks).Alignments);
    }

    private ReadyBurst Moved(ReadyBurst burst, long startTicks)
    {
        var laterTicks = startTicks - burst.StartTicks;
        var streams = new List<StreamBurst>();
        var alignments = new Dictionary<int, Alignment>();
        foreach (var stream in burst.Streams)
        {
            var ofStream = burst.Alignments.Where(pair => Radios.StreamOf[pair.Key] == stream.Stream).ToArray();
            var slipSamples = (long)Math.Round(ofStream[0].Value.DelayPerSample * laterTicks);
            streams.Add(stream with { StartTicks = stream.StartTicks + laterTicks - slipSamples });
            foreach (var (transmitter, alignment) in ofStream)
            {
                alignments[transmitter] = alignment with
                {
                    Ticks = alignment.Ticks + laterTicks,
                    DelaySamples = alignment.DelaySamples + slipSamples,
                };
            }
        }

        return burst with
        {
            StartTicks = startTicks,
            Streams = streams,
            Alignments = alignments,
        };
    }
}
