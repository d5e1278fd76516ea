using System.Buffers;
using System.Collections.Concurrent;
using IrsFl.Testbed.Drivers.Soapy;
using MathNet.Numerics;

namespace IrsFl.Testbed.Emulation;

/// <summary>
/// One direction of an emulated radio: its gains, antennas, filter and LO, and what they do to its samples. The room is built
/// for one carrier and rate, so every other request snaps to them.
/// </summary>
internal sealed class EmulatedTuner(RadioPlan plan, int direction, LiveAir air)
{
    private const double GainSpanDb = 60;
    private const double HighestB200GainDb = 89.75;
    private const double RecalibrationStepHz = 200e6;
    private const float UncalibratedDc = 0.2f;
    private const int PieceSamples = 8192;
    private const int SincReach = 8;
    private readonly ConcurrentDictionary<long, double> _gainsDb = new();
    private readonly ConcurrentDictionary<long, string> _antennas = new();
    private double _askedCarrierHz;
    private bool _isDcCalibrated;

    public string[] Antennas => Transmits ? plan.Imitation.TransmitAntennas : plan.Imitation.ReceiveAntennas;

    /// <summary>A B200's transmit gain is on its real scale; every other lies around the one that gives the bench's level.</summary>
    public (double Least, double Most) GainRangeDb =>
        Transmits && plan.Imitation.IsB200Family
            ? (0, HighestB200GainDb)
            : (NominalGainDb(0) - GainSpanDb, NominalGainDb(0) + GainSpanDb);

    public double BandwidthHz { get; set; } = 56e6;

    public double LoOffsetHz { get; private set; }

    /// <summary>How far the LO is above the carrier.</summary>
    public double LoAheadHz => LoOffsetHz + plan.Imitation.LoErrorHz(air.Radio.CarrierHz + LoOffsetHz);

    /// <summary>The channels of the stream that is set up; none if there is no stream.</summary>
    public int[] StreamChannels { get; set; } = [];

    public string[] StreamArguments { get; set; } = [];

    private bool Transmits => direction == SoapyCodes.Transmit;

    public double GainDb(long channel) => _gainsDb.GetValueOrDefault(channel, NominalGainDb(channel));

    public void SetGain(long channel, double gainDb)
    {
        _gainsDb[channel] = Math.Clamp(gainDb, GainRangeDb.Least, GainRangeDb.Most);
        Apply(channel);
    }

    public string Antenna(long channel) => _antennas.GetValueOrDefault(channel, Antennas[0]);

    public void SetAntenna(long channel, string name) =>
        _antennas[channel] = Antennas.Contains(name) ? name : throw new ArgumentException($"unknown antenna option: {name}");

    public void Tune(long channel, double carrierHz, double loOffsetHz)
    {
        if (Math.Abs(carrierHz - _askedCarrierHz) > RecalibrationStepHz)
        {
            _isDcCalibrated = StreamChannels is not [];
        }

        _askedCarrierHz = carrierHz;
        // A Lime's module drops the offset, and puts the LO where it is told.
        LoOffsetHz =
            plan.Imitation.Driver == "lime" ? carrierHz - air.Radio.CarrierHz
            : plan.Imitation.HasMixer ? loOffsetHz
            : 0;
        Apply(channel);
    }

    /// <summary>Sends a part of a burst on the stream's channel in this place.</summary>
    public void Send(int place, long burstStartTicks, long offset, ReadOnlySpan<Complex32> samples)
    {
        var transmitter = plan.Transmitters[StreamChannels[place]];
        var mixerRadians = MixerRadians(burstStartTicks);
        for (var start = 0; start < samples.Length; start += PieceSamples)
        {
            var piece = samples[start..Math.Min(samples.Length, start + PieceSamples)].ToArray();
            // Padding to whole buffers would cost as much as the signal.
            if (!plan.Imitation.IsTimed && !piece.AsSpan().ContainsAnyExcept(Complex32.Zero))
            {
                continue;
            }

            Phasors.Turn(piece, mixerRadians, piece);
            foreach (ref var sample in plan.Imitation.Driver == "bladerf" ? piece.AsSpan() : [])
            {
                sample = Wrapped(sample);
            }

            var (pieceOffset, sent) = plan.RateFactor == 1 ? (offset + start, piece) : AtWrongRate(offset + start, piece);
            air.Send(transmitter, burstStartTicks + pieceOffset, sent);
        }
    }

    /// <summary>Writes a part of the stream, one channel after another. A channel without an antenna gives zeros.</summary>
    public void Listen(long streamStartTicks, long startTicks, int count, Span<Complex32> samples)
    {
        var channels = StreamChannels;
        samples = samples[..(count * channels.Length)];
        samples.Clear();
        if (!plan.Receives)
        {
            return;
        }

        var rented = ArrayPool<Complex32>.Shared.Rent(count * plan.AntennaCount);
        var heard = rented.AsSpan(0, count * plan.AntennaCount);
        air.Listen(startTicks, heard);
        foreach (var (place, channel) in channels.Index().Where(pair => pair.Item < plan.AntennaCount))
        {
            Testbed.Antennas.One<Complex32>(heard, channel, plan.AntennaCount).CopyTo(samples[(place * count)..]);
        }

        ArrayPool<Complex32>.Shared.Return(rented);
        Phasors.Turn(samples, -MixerRadians(streamStartTicks), samples);
        foreach (ref var sample in plan.Imitation.IsB200Family && !_isDcCalibrated ? samples : [])
        {
            sample += UncalibratedDc;
        }
    }

    // A bladeRF's driver does not clamp, so a value past full scale wraps around.
    private static Complex32 Wrapped(Complex32 sample) =>
        Math.Abs(sample.Real) <= 1 && Math.Abs(sample.Imaginary) <= 1
            ? sample
            : new Complex32(MathF.IEEERemainder(sample.Real, 2), MathF.IEEERemainder(sample.Imaginary, 2));

    private double NominalGainDb(long channel) =>
        Transmits ? plan.NominalGainsDb.ElementAtOrDefault((int)channel) : plan.NominalReceiveGainDb;

    private void Apply(long channel)
    {
        if (Transmits || channel < plan.AntennaCount)
        {
            var frontEnd = Transmits ? air.Nodes[plan.Transmitters[channel]] : air.Receivers[channel];
            air.Tune(frontEnd, GainDb(channel) - NominalGainDb(channel), LoOffsetHz != 0);
        }
    }

    // A USRP's mixer starts each burst at phase 0, which leaves the phase that the LO has gained on the carrier until then.
    private double MixerRadians(long startTicks) =>
        plan.Imitation.Driver == "uhd" ? Math.Tau * (LoAheadHz / air.Radio.SampleRateHz * startTicks % 1) : 0;

    // Windowed-sinc interpolation. The tails of neighbouring pieces add up in the air, so the pieces join.
    private (long Offset, Complex32[] Samples) AtWrongRate(long offset, Complex32[] piece)
    {
        var first = (long)((offset - SincReach) / plan.RateFactor);
        var resampled = new Complex32[(int)((piece.Length + (2 * SincReach)) / plan.RateFactor) + 1];
        for (var n = 0; n < resampled.Length; n++)
        {
            var position = ((first + n) * plan.RateFactor) - offset;
            var last = Math.Min(piece.Length - 1, (int)Math.Floor(position + SincReach));
            for (var k = Math.Max(0, (int)Math.Ceiling(position - SincReach)); k <= last; k++)
            {
                resampled[n] += piece[k] * (float)(Trig.Sinc(position - k) * Trig.Sinc((position - k) / SincReach));
            }
        }

        return (first, resampled);
    }
}
