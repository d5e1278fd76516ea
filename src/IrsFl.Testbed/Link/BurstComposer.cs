using System.Numerics;
using IrsFl.Testbed.Modem;
using Complex32 = MathNet.Numerics.Complex32;

namespace IrsFl.Testbed.Link;

/// <summary>What each radio sends so that a burst arrives at this tick, and what each transmitter undoes for that.</summary>
internal sealed record PreparedBurst(long StartTicks, IReadOnlyList<StreamBurst> Streams, Dictionary<int, Alignment> Alignments);

/// <summary>Fills the transmitters' buffers. A burst's samples last until the next is composed.</summary>
internal sealed class BurstComposer(RadioSet radios, OfdmGrid grid, BurstFinder finder)
{
    /// <summary>The highest |I| or |Q| that is ever sent.</summary>
    private const double PeakLimit = 0.95;

    private const int ShortestPreamble = 1024;
    private const int LongestPreamble = 32768;
    private readonly BurstModulator _modulator = new(grid);
    private readonly Complex32[][] _buffers = [.. radios.StreamOf.Select(_ => Array.Empty<Complex32>())];

    public int FrameSamples(int payloadSymbols) => (payloadSymbols + Capture.FramingSymbols) * grid.SymbolSamples;

    // Pilots are lengthened on weak links, and the preamble grows with them.
    public int PreambleSamples(int payloadSymbols) =>
        radios.IsTimed
            ? 0
            : Math.Clamp(1 << BitOperations.Log2((uint)FrameSamples(payloadSymbols) / 8), ShortestPreamble, LongestPreamble);

    public PreparedBurst Compose(TransmitterTrack[] tracks, long startTicks, int payloadSymbols, IReadOnlyList<BurstPart> parts)
    {
        var (preambleSamples, frameSamples) = (PreambleSamples(payloadSymbols), FrameSamples(payloadSymbols));
        var frameTicks = startTicks + preambleSamples;
        var middleTicks = frameTicks + (frameSamples / 2);
        var alignments = parts
            .Select(part => part.Transmitter)
            .Distinct()
            .ToDictionary(index => index, index => Align(index, tracks[index], middleTicks));
        var streams = new List<StreamBurst>();
        foreach (var ofStream in parts.GroupBy(part => radios.StreamOf[part.Transmitter]))
        {
            var channels = Silence(ofStream.Key, preambleSamples + frameSamples);
            var first = alignments[ofStream.First().Transmitter];
            var earlySamples = (long)Math.Round(first.DelaySamples);
            foreach (var part in ofStream)
            {
                // Each channel of a radio was acquired with its own reading of their one clock.
                var alignment = alignments[part.Transmitter];
                var ownEarlySamples = earlySamples + alignment.ClockOffsetTicks - first.ClockOffsetTicks;
                _modulator.Write(
                    part,
                    alignment,
                    frameTicks,
                    ownEarlySamples,
                    _buffers[part.Transmitter].AsSpan(preambleSamples, frameSamples)
                );
            }

            streams.Add(new StreamBurst(ofStream.Key, startTicks + first.ClockOffsetTicks - earlySamples, channels));
        }

        if (preambleSamples > 0)
        {
            var (transmitter, alignment) = alignments.Single();
            // A symbol of silence comes first, and the preamble runs into the first guard symbol instead.
            var preamble = _buffers[transmitter].AsSpan(grid.SymbolSamples, preambleSamples);
            finder.Preamble(preambleSamples).Samples.CopyTo(preamble);
            Samples.Rotate(preamble, 0, -alignment.RadiansPerSample);
        }

        return new PreparedBurst(startTicks, streams, alignments);
    }

    /// <summary>The channels of a transmitter's radio, all silent but for these samples on its own.</summary>
    public ReadOnlyMemory<Complex32>[] Alone(int transmitter, Complex32[] samples)
    {
        var channels = Silence(radios.StreamOf[transmitter], samples.Length);
        samples.CopyTo(_buffers[transmitter], 0);
        return channels;
    }

    public IEnumerable<int> SendersOf(IReadOnlyList<StreamBurst> bursts) =>
        ChannelsOf(bursts).Where(channel => Samples.Peak(channel.Samples.Span) > 0).Select(channel => channel.Transmitter);

    /// <summary>
    /// Scales the samples to the converters, and returns their level. If any transmitter's peak would pass full scale at the
    /// wanted one, all back off together, so that their sum stays true.
    /// </summary>
    public double Scale(IReadOnlyList<StreamBurst> bursts, double nominalAmplitude, double wantedLevel)
    {
        var peak = ChannelsOf(bursts).Max(channel => Samples.Peak(channel.Samples.Span));
        var level = Math.Min(wantedLevel, PeakLimit / (nominalAmplitude * peak));
        foreach (var (transmitter, samples) in ChannelsOf(bursts))
        {
            Samples.Scale(_buffers[transmitter].AsSpan(0, samples.Length), nominalAmplitude * level);
        }

        return level;
    }

    private IEnumerable<(int Transmitter, ReadOnlyMemory<Complex32> Samples)> ChannelsOf(IReadOnlyList<StreamBurst> bursts) =>
        bursts.SelectMany(burst =>
            burst.Channels.Select((samples, channel) => (radios.FirstChannelOf(burst.Stream) + channel, samples))
        );

    // Without timestamps only the rate and the CFO can be foreseen.
    private Alignment Align(int transmitter, TransmitterTrack track, long ticks) =>
        radios.IsTimed
            ? track.At(ticks)
            : track.At(ticks) with
            {
                ClockOffsetTicks = radios.ReadClockOffsetTicks(radios.StreamOf[transmitter]),
                DelaySamples = 0,
            };

    private ReadOnlyMemory<Complex32>[] Silence(int stream, int sampleCount)
    {
        var channels = new ReadOnlyMemory<Complex32>[radios.ChannelCountOf(stream)];
        for (var channel = 0; channel < channels.Length; channel++)
        {
            ref var buffer = ref _buffers[radios.FirstChannelOf(stream) + channel];
            buffer = buffer.Length < sampleCount ? new Complex32[sampleCount] : buffer;
            buffer.AsSpan(0, sampleCount).Clear();
            channels[channel] = buffer.AsMemory(0, sampleCount);
        }

        return channels;
    }
}
