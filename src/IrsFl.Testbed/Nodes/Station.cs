using System.Buffers;
using IrsFl.Testbed.Devices;
using IrsFl.Testbed.Modem;
using IrsFl.Testbed.Signalling;
using MathNet.Numerics;

namespace IrsFl.Testbed.Nodes;

/// <summary>A grant, with the channel of the radio that its node sends on, and that node's payload if it has one.</summary>
internal sealed record ChannelGrant(BurstGrant Grant, int Channel, IPayload? Payload);

/// <summary>
/// The samples of a radio's channels, from this tick of its own clock on, and the highest level of each burst in them.
/// </summary>
internal sealed record Transmission(
    long StartTicks,
    double LeadTimeS,
    Complex32[][] Buffers,
    int SampleCount,
    double[] HighestLevels
);

/// <summary>
/// One transmitting radio, with the modulator and the power limit of the nodes that send on it. It turns grants into samples.
/// </summary>
/// <param name="radio">The radio.</param>
/// <param name="grid">The subcarriers.</param>
/// <param name="nominalAmplitude">The rms, in full scale, of a node at its mean power limit.</param>
internal sealed class Station(ITransmitter radio, OfdmGrid grid, double nominalAmplitude)
{
    /// <summary>The highest |I| or |Q| that is ever sent.</summary>
    private const double PeakLimit = 0.95;

    // A few stray peaks are clipped, by this much and this share of the burst's energy at most. That spares all nodes a back-off.
    private const double DeepestClip = 0.87;
    private const double MostClippedShare = 3e-5;

    // Room for cells of modulus 1 that were rounded to single precision.
    private const double MostMeanPower = 1 + 1e-5;
    private readonly BurstModulator _modulator = new(grid);
    private readonly Chirps _chirps = new(grid);
    private double[] _backOffsDb = new double[radio.ChannelCount];
    private RadioGain? _gain;

    public ITransmitter Radio => radio;

    /// <summary>Null unless the radio streams without a pause.</summary>
    public IContinuousRadio? Stream => radio is IContinuousRadio { IsContinuous: true } stream ? stream : null;

    public RadioReport Report => ReportOn(radio, _gain!);

    public static RadioReport ReportOn(ITransmitter radio, RadioGain gain) =>
        new(
            radio.Description,
            gain.Tuning,
            radio.ChannelCount,
            radio.TimingUncertaintyS,
            (radio as IQueueingTransmitter)?.GapSamples,
            gain.Retunes
        )
        {
            LongestLatencyS = radio is IContinuousRadio { IsContinuous: true } stream ? stream.LongestLatencyS : null,
        };

    public RadioReport Tune(RadioTuning requested)
    {
        _gain = new RadioGain(radio, requested);
        return Report;
    }

    /// <summary>
    /// The analog gain goes first, since it lowers the LO's leakage too and costs the converter no bits. Returns its changes as
    /// read back. Nothing makes a channel louder than it was tuned.
    /// </summary>
    public double[] ChangeGains(double[] changesDb)
    {
        var wantedDb = Array.ConvertAll(changesDb, changeDb => Math.Min(0, changeDb));
        var analogDb = _gain!.Change(wantedDb);
        _backOffsDb = [.. analogDb.Zip(wantedDb, (foundDb, askedDb) => Math.Max(0, foundDb - askedDb))];
        return analogDb;
    }

    /// <summary>The grants are for one slot, or for several in a row.</summary>
    public Transmission Modulate(ChannelGrant[] grants)
    {
        var first = grants[0].Grant;
        var earlySamples = (long)Math.Round(first.Alignment.DelaySamples);
        Range RangeOf(BurstGrant grant)
        {
            var offset = (int)(grant.StartTicks - first.StartTicks) + first.TurnOnSamples;
            return offset..(offset + grant.SampleCount(grid));
        }

        var sampleCount = grants.Max(each => RangeOf(each.Grant).End.Value);
        Complex32[][] buffers =
        [
            .. Enumerable.Range(0, radio.ChannelCount).Select(_ => ArrayPool<Complex32>.Shared.Rent(sampleCount)),
        ];
        Array.ForEach(buffers, buffer => Array.Clear(buffer, 0, sampleCount));
        var highestLevels = new double[grants.Length];
        foreach (var (index, (grant, channel, payload)) in grants.Index())
        {
            var burst = buffers[channel].AsSpan(RangeOf(grant));
            // Each channel of a radio was acquired with its own reading of their one clock.
            var ownEarlySamples = earlySamples + grant.Alignment.ClockOffsetTicks - first.Alignment.ClockOffsetTicks;
            var meanPower = Write(grant, payload, ownEarlySamples, burst[grant.PreambleSamples..]);
            WritePreamble(grant, rises: index == 0, burst);
            var byPeak = PeakLimit / (nominalAmplitude * PeakAfterClipping(burst));
            highestLevels[index] = meanPower > MostMeanPower ? Math.Min(byPeak, 1 / Math.Sqrt(meanPower)) : byPeak;
            if (!(highestLevels[index] > 0))
            {
                throw new NotFiniteNumberException("its samples are not finite");
            }

            Samples.Scale(burst, nominalAmplitude * Math.Min(Math.Min(grant.Level, 1), highestLevels[index]));
            Samples.Clip(burst, PeakLimit);
            if (_backOffsDb[channel] > 0)
            {
                Samples.Scale(burst, Units.AmplitudeFromDb(-_backOffsDb[channel]));
            }
        }

        var startTicks = first.StartTicks + first.Alignment.ClockOffsetTicks - earlySamples - first.TurnOnSamples;
        return new Transmission(startTicks, first.LeadTimeS, buffers, sampleCount, highestLevels);
    }

    /// <summary>Whether so little of the lead time is left that the burst would most likely be late.</summary>
    public bool IsTooLateFor(Transmission transmission, double sampleRateHz) =>
        transmission.StartTicks - radio.ReadClockTicks() < transmission.LeadTimeS * sampleRateHz / 2;

    /// <summary>Hands the samples to the radio, unless they are missed, and gives a report for each of their grants.</summary>
    public async Task<BurstReport[]> Send(Transmission transmission, bool isMissed, CancellationToken cancellation)
    {
        var (startTicks, leadTimeS, buffers, sampleCount, highestLevels) = transmission;
        ReadOnlyMemory<Complex32>[] channels = [.. buffers.Select(buffer => buffer.AsMemory(0, sampleCount))];
        DeviceFaultException? fault = null;
        try
        {
            var sending =
                isMissed ? Task.CompletedTask
                : radio is IQueueingTransmitter queue ? queue.QueueAsync(startTicks, channels, leadTimeS, cancellation)
                : radio.TransmitAsync(startTicks, channels, cancellation);
            await sending.ConfigureAwait(false);
            // After a fault, a driver that was given up may still read them.
            Array.ForEach(buffers, buffer => ArrayPool<Complex32>.Shared.Return(buffer));
        }
        catch (DeviceFaultException failure)
        {
            fault = failure;
        }

        return
        [
            .. highestLevels.Select(level => new BurstReport(level)
            {
                IsMissed = isMissed,
                Fault = fault?.Fault,
                Cause = fault?.Message,
            }),
        ];
    }

    private double PeakAfterClipping(ReadOnlySpan<Complex32> burst)
    {
        var peak = Samples.Peak(burst);
        var isNearLimit = nominalAmplitude * peak > DeepestClip * PeakLimit;
        return isNearLimit && Samples.EnergyAbove(burst, DeepestClip * peak) < MostClippedShare * Samples.Energy(burst)
            ? DeepestClip * peak
            : peak;
    }

    // Returns the highest mean power of any part.
    private double Write(BurstGrant grant, IPayload? payload, long earlySamples, Span<Complex32> burst)
    {
        if (grant.Content is ProbeContent probe)
        {
            new ProbeSignal(_chirps, probe.Effort).Write(burst);
            return 1;
        }

        List<BurstPart> parts = grant.Content switch
        {
            SoundingContent sounding => [.. PartsOf(sounding)],
            DataContent => [.. PartsOf(grant, payload!)],
            _ => [],
        };
        if (grant.Sync is { } sync)
        {
            var cells = Pilots.Sync(sync.SymbolCount * grid.SubcarrierCount, grant.Node, grant.StartTicks);
            parts.Add(new BurstPart(sync.FirstSymbol - Framing.FirstPayloadSymbol, cells));
        }

        foreach (var part in parts)
        {
            _modulator.Write(part, grant.Alignment, grant.StartTicks + grant.PreambleSamples, earlySamples, burst);
        }

        return parts.Max(part => part.MeanPower);
    }

    private BurstPart[] PartsOf(SoundingContent content)
    {
        var cells = new CodedPilots(grid, content.SenderCount, content.PeriodSymbols).Cells(content.Code);
        return [.. Enumerable.Range(0, content.PeriodCount).Select(period => new BurstPart(period * content.PeriodSymbols, cells))];
    }

    private BurstPart[] PartsOf(BurstGrant grant, IPayload payload)
    {
        var content = (DataContent)grant.Content;
        var (head, tail) = Pilots.HeadAndTail(content.PilotSymbols * grid.SubcarrierCount, grant.Node, grant.StartTicks);
        var tailSymbol = content.HeadSymbols + content.BodySymbols + content.PilotOffset;
        return [new BurstPart(content.PilotOffset, head), payload.Body(content), new BurstPart(tailSymbol, tail)];
    }

    // Only the first chirp of a transmission rises, so that no later burst is taken for the first.
    private void WritePreamble(BurstGrant grant, bool rises, Span<Complex32> burst)
    {
        if (grant.PreambleSamples > 0)
        {
            // A symbol of silence comes first, and the preamble runs into the first guard symbol instead.
            var preamble = burst.Slice(grid.SymbolSamples, grant.PreambleSamples);
            _chirps.Of(grant.PreambleSamples, rises).Samples.CopyTo(preamble);
            Samples.Rotate(preamble, 0, -grant.Alignment.RadiansPerSample);
        }
    }
}
