using System.Buffers;
using System.Numerics.Tensors;
using System.Runtime.InteropServices;
using IrsFl.Testbed.Formats;
using IrsFl.Testbed.Planning;
using IrsFl.Testbed.Settings;
using MathNet.Numerics;
using Complex = System.Numerics.Complex;

namespace IrsFl.Testbed.Simulation;

/// <summary>
/// From every transmitter's converter, through the room and the surface, to the receiver's, sample by sample. Sending and
/// listening are timed on each radio's own clock, everything else in true ticks. Not thread-safe.
/// </summary>
internal sealed class SimulatedAir
{
    // Two radios' delays and the fraction of a clock offset.
    private const double FrontEndDelaySamples = 3;
    private readonly BenchSettings _bench;
    private readonly SimulationSettings _simulation;
    private readonly ChannelFilter _filter;
    private readonly Propagation _propagation;
    private readonly Interferer _interferer;
    private readonly FirstReleaseNoise? _firstRelease;
    private readonly List<Emission> _emissions = [];

    // For each transmitter, on its own clock, the last transmission: pieces that follow without a gap are one.
    private readonly TickRange[] _transmissions;

    /// <param name="bench">The settings.</param>
    /// <param name="profile">What the elements really reflect.</param>
    /// <param name="radioOf">
    /// The radio that a transmitter is a channel of, named by its first transmitter or by <see cref="FrontEnd.ReceiverIndex"/>.
    /// By default each is a radio of its own, but for one that leaks into the receiver.
    /// </param>
    /// <param name="measured">Takes the simulated room's place.</param>
    public SimulatedAir(BenchSettings bench, ElementProfile profile, Func<int, int>? radioOf = null, MeasuredRoom? measured = null)
    {
        _bench = bench;
        _simulation = bench.Simulation;
        Room = measured ?? (IRoom)new Room(bench);
        var sampleRateHz = bench.Radio.SampleRateHz;
        _filter = new ChannelFilter((Room.LongestDelayS * sampleRateHz) + FrontEndDelaySamples, isNoisy: measured is not null);
        _propagation = new Propagation(bench, profile, Room, [.. _filter.Frequencies.Select(cycles => cycles * sampleRateHz)]);
        _interferer = new Interferer(bench, range => NodesSum(range, range.Length, 0));
        _firstRelease = FirstReleaseNoise.AppliesTo(bench) ? new FirstReleaseNoise(bench) : null;

        Dictionary<int, Crystal> crystals = [];
        FrontEnd ChannelOf(int radio, int index, int antenna = 0)
        {
            crystals.TryAdd(radio, new Crystal(bench, radio));
            return new FrontEnd(bench, index, crystals[radio], antenna);
        }

        Receivers =
        [
            .. bench.Receiver.AntennaChannels.Select(
                (_, antenna) => ChannelOf(FrontEnd.ReceiverIndex, FrontEnd.ReceiverIndex, antenna)
            ),
        ];
        radioOf ??= index => index == 0 && _simulation.SelfLeakageDb is not null ? FrontEnd.ReceiverIndex : index;
        Nodes = [.. Enumerable.Range(0, bench.Nodes.TransmitterCount).Select(index => ChannelOf(radioOf(index), index))];
        _transmissions = new TickRange[Nodes.Length];

        var noiseDbfs = LinkBudget.NoiseDbfs(bench, measured?.StrongestSnrDb);
        NoiseRms = Units.AmplitudeFromDb(noiseDbfs);
        PathScale = LinkBudget.PathScale(bench, noiseDbfs);
        FaultsApply = _simulation.FaultRound == 1;
    }

    public IRoom Room { get; }

    /// <summary>The nodes' side: one front end for each transmitter.</summary>
    public FrontEnd[] Nodes { get; }

    /// <summary>The receiver's side: one front end for each antenna.</summary>
    public FrontEnd[] Receivers { get; }

    /// <summary>The first of those, whose clock and delay hold for all.</summary>
    public FrontEnd Receiver => Receivers[0];

    public int StateCount => _propagation.StateCount;

    /// <summary>Whether the radios have a reference and a pulse in common, and no crystal of their own.</summary>
    public bool SharesClock =>
        _bench.Radio.ClockSource != "internal"
        && !Crystal.HasOwnOrigin(_bench.Radio)
        && _simulation is { Timestamps: true, OscillatorPpm: 0, DriftHzPerRootS: 0 };

    /// <summary>The noise in the receiver's full scale, before its gain.</summary>
    public double NoiseRms { get; }

    /// <summary>From a transmitter's full scale to the receiver's, for a path of gain 1.</summary>
    public double PathScale { get; }

    /// <summary>Whether the offsets, the dead antennas and the late, silent and moved nodes of the settings have begun.</summary>
    public bool FaultsApply { get; set; }

    private double NominalAmplitude => Units.AmplitudeFromDb(-_bench.Radio.BackoffDb);

    /// <summary>The pattern for everything that is listened to from now on.</summary>
    public void SetPattern(ReadOnlySpan<byte> states) => _propagation.Switch(long.MinValue, states);

    /// <summary>Switches at a true tick, even within a burst. Switches that were set for later are dropped.</summary>
    public void SetPatternAt(long trueTicks, ReadOnlySpan<byte> states) =>
        _propagation.Switch((long)Math.Round(Receiver.Crystal.ToDeviceTicks(trueTicks)), states);

    /// <summary>Sends from a tick of the transmitter's own clock, or a fraction of a sample after it.</summary>
    public void Send(int transmitter, long startTicks, ReadOnlySpan<Complex32> samples, double fraction = 0)
    {
        if (FaultsApply && transmitter == _simulation.SilentNode)
        {
            return;
        }

        startTicks += FaultsApply && transmitter == _simulation.LateNode ? _simulation.LateSamples : 0;
        var radio = Nodes[transmitter];
        var padded = ToAnalogue(radio, samples);
        var onSinceTicks = _transmissions[transmitter] is var last && last.End == startTicks ? last.Start : startTicks;
        _transmissions[transmitter] = new TickRange(onSinceTicks, startTicks + samples.Length);
        radio.TurnOn(padded, _filter.Padding, startTicks - onSinceTicks);
        if (_firstRelease is not null)
        {
            _firstRelease.Rotate(radio, padded, _filter.Padding, samples.Length, startTicks, ExtraCfoHz(transmitter));
        }
        else
        {
            // Both carriers act before the filter, which so sees the band as the receiver does, however large the CFO.
            double CyclesAt(long ticks) => CarrierCycles(transmitter, radio.Crystal.ToTrueTicks(ticks + fraction));
            radio.Rotate(padded, _filter.Padding, samples.Length, startTicks, CyclesAt);
        }

        radio.Compress(padded);

        // A fast clock reaches every timestamp early.
        var extraRate = 1 + (FaultsApply ? _simulation.ClockOffsetsPpm.ElementAtOrDefault(transmitter) * 1e-6 : 0);
        double LeavesAt(int sample) => radio.Crystal.ToTrueTicks(startTicks + fraction + sample) / extraRate;
        double PositionAt(long receiverTicks) =>
            radio.Crystal.ToDeviceTicks(Receiver.Crystal.ToTrueTicks(receiverTicks) * extraRate) - startTicks - fraction;
        var arrival = (Receiver.Crystal.ToDeviceTicks(LeavesAt(0)), Receiver.Crystal.ToDeviceTicks(LeavesAt(samples.Length)));
        _emissions.Add(new Emission(_filter, padded, arrival, PositionAt) { Transmitter = transmitter, StartTicks = LeavesAt(0) });
    }

    /// <summary>Fills the buffer from a tick of the receiver's own clock, with the antennas' samples interleaved.</summary>
    public void Listen(long startTicks, Span<Complex32> interleaved)
    {
        var window = new TickRange(startTicks, startTicks + (interleaved.Length / Receivers.Length));
        _interferer.Decide(_emissions.Select(emission => emission.Heard), window);
        var rented = Receivers.Length == 1 ? null : ArrayPool<Complex32>.Shared.Rent(window.Length);
        var samples = rented is null ? interleaved : rented.AsSpan(0, window.Length);
        foreach (var (antenna, frontEnd) in Receivers.Index())
        {
            var energy = _firstRelease is null
                ? Hear(window, samples, antenna)
                : HearAsFirstRelease(_firstRelease, window, samples);
            frontEnd.Mix(samples, Math.Sqrt(energy / samples.Length));
            frontEnd.Convert(samples);
            Antennas.Put<Complex32>(samples, interleaved, antenna, Receivers.Length);
        }

        if (rented is not null)
        {
            ArrayPool<Complex32>.Shared.Return(rented);
        }
    }

    /// <summary>Drops the bursts and patterns that ended before this true tick.</summary>
    public void Forget(long beforeTicks)
    {
        var receiverTicks = Receiver.Crystal.ToDeviceTicks(beforeTicks);
        _emissions.RemoveAll(emission => emission.Heard.End < receiverTicks);
        _interferer.Forget(receiverTicks);
        _propagation.Forget(receiverTicks);
    }

    /// <summary>Drops every burst, ended or not.</summary>
    public void ForgetBursts()
    {
        _emissions.Clear();
        _interferer.Forget(double.PositiveInfinity);
    }

    /// <summary>Drops a transmitter's bursts that have not started by this true tick.</summary>
    public void Cancel(int transmitter, long afterTicks) =>
        _emissions.RemoveAll(emission => emission.Transmitter == transmitter && emission.StartTicks >= afterTicks);

    /// <summary>
    /// For tests: each transmitter's channels at a true tick, as a noiseless sounding at the nominal amplitude would find them
    /// once the clocks' difference is taken out. They come from the paths and the radios' gains and phases, not from the filters,
    /// and leave out stray paths and the elements' coupling and spread.
    /// </summary>
    public ChannelSet TrueChannels(double[] offsetsHz, long trueTicks)
    {
        List<Complex> direct = [];
        List<Complex> cascade = [];
        var receiverWander = Receiver.Crystal.WanderRadians(trueTicks) * (_firstRelease is null ? -1 : 1);
        foreach (var (transmitter, radio) in Nodes.Index())
        {
            var timeS = trueTicks / _bench.Radio.SampleRateHz;
            var routes = Receivers.Select((_, antenna) => RouteOf(transmitter, antenna)).ToArray();
            var straight = Array.ConvertAll(routes, route =>
                Room.Direct(transmitter, route.Antenna, route.HasMoved, offsetsHz, timeS)
            );
            var reflected = Array.ConvertAll(routes, route => Room.Cascade(transmitter, route.Antenna, route.HasMoved, offsetsHz));
            var carriers = Units.Phasor((Math.Tau * CarrierCycles(transmitter, trueTicks)) + receiverWander);
            var gain = PathScaleOf(transmitter) * NominalAmplitude * radio.Gain * carriers;
            var delayS = (radio.DelaySamples + Receiver.DelaySamples) / _bench.Radio.SampleRateHz;
            foreach (var (i, offsetHz) in offsetsHz.Index())
            {
                foreach (var (antenna, frontEnd) in Receivers.Index())
                {
                    var radios = IsDead(antenna) ? 0 : gain * frontEnd.Gain * Units.Phasor(-Math.Tau * offsetHz * delayS);
                    direct.Add(straight[antenna][i] * radios);
                    for (var path = i; path < reflected[antenna].Length; path += offsetsHz.Length)
                    {
                        cascade.Add(reflected[antenna][path] * radios * (_simulation.HasSurface ? 1 : 0));
                    }
                }
            }
        }

        return new ChannelSet(Nodes.Length, offsetsHz.Length, [.. direct], [.. cascade]);
    }

    private Route RouteOf(int transmitter, int antenna) =>
        new(transmitter, antenna, FaultsApply && transmitter == _simulation.MovedNode);

    private bool IsDead(int antenna) => FaultsApply && _simulation.DeadAntennas.Contains(_bench.Receiver.AntennaChannels[antenna]);

    private double PathScaleOf(int transmitter) =>
        PathScale * Units.AmplitudeFromDb(_simulation.PathGainsDb.ElementAtOrDefault(transmitter));

    private double ExtraCfoHz(int transmitter) => FaultsApply ? _simulation.CarrierOffsetsHz.ElementAtOrDefault(transmitter) : 0;

    // A transmitter's carrier against the receiver's. The receiver's own phase noise acts on the sum.
    private double CarrierCycles(int transmitter, double trueTicks)
    {
        var crystal = Nodes[transmitter].Crystal;
        var fromCrystals = crystal.GainedCycles(trueTicks) - Receiver.Crystal.GainedCycles(trueTicks);
        var fromSettings = ExtraCfoHz(transmitter) * trueTicks / _bench.Radio.SampleRateHz;
        return fromCrystals + fromSettings + (crystal.WanderRadians(trueTicks) / Math.Tau);
    }

    private Waveform ToAnalogue(FrontEnd radio, ReadOnlySpan<Complex32> samples)
    {
        var rented = ArrayPool<Complex32>.Shared.Rent(samples.Length);
        var copy = rented.AsSpan(0, samples.Length);
        samples.CopyTo(copy);
        radio.Convert(copy);
        radio.Mix(copy, NominalAmplitude);
        var padded = new Waveform(samples.Length + (2 * _filter.Padding));
        padded.Write(_filter.Padding, copy);
        ArrayPool<Complex32>.Shared.Return(rented);
        return padded;
    }

    // Returns the energy. Noise looks the same at any phase, so only the stretches that hold a signal are rotated.
    private float Hear(TickRange window, Span<Complex32> samples, int antenna)
    {
        var parts = MemoryMarshal.Cast<Complex32, float>(samples);
        var noiseRms = NoiseRms * Receivers[antenna].Gain.Magnitude;
        var random = new SeededRandom(_bench.Seed, SeededRandom.AtAntenna("noise", antenna), window.Start);
        VectorMath.FillGaussian(parts, noiseRms / Math.Sqrt(2), random);

        var crystal = Receiver.Crystal;
        double CyclesAt(long ticks) => -crystal.WanderRadians(crystal.ToTrueTicks(ticks)) / Math.Tau;
        var signals = _simulation.IdleLoLeakageDbc is null
            ? _emissions.Select(emission => emission.Heard).Concat(_interferer.Packets)
            : [window];
        foreach (var range in IsDead(antenna) ? [] : TickRange.Merge(signals.Select(window.Within)))
        {
            var sum = NodesSum(range, range.Length + VectorMath.Lanes, antenna);
            _interferer.AddTo(sum, range, antenna);
            AddIdleLeakage(sum, range, antenna);
            Receivers[antenna].Rotate(sum, 0, range.Length, range.Start, CyclesAt);
            sum.AddTo(samples.Slice((int)(range.Start - window.Start), range.Length));
        }

        return TensorPrimitives.SumOfSquares<float>(parts);
    }

    // Each transmitter's carrier, through the middle of its response.
    private void AddIdleLeakage(Waveform sum, TickRange range, int antenna)
    {
        if (_simulation.IdleLoLeakageDbc is not { } leakageDbc)
        {
            return;
        }

        var timeS = Receiver.Crystal.ToTrueTicks(range.Start) / _bench.Radio.SampleRateHz;
        foreach (var (transmitter, radio) in Nodes.Index().Where(pair => !pair.Item.IsOffsetTuned))
        {
            var tone = new Waveform(sum.Length);
            var amplitude = NominalAmplitude * Units.AmplitudeFromDb(leakageDbc) * PathScaleOf(transmitter);
            foreach (var (part, response) in _propagation.During(range, RouteOf(transmitter, antenna), timeS))
            {
                var path = amplitude * response[response.Length / 2];
                Array.Fill(tone.Real, (float)path.Real, (int)(part.Start - range.Start), part.Length);
                Array.Fill(tone.Imaginary, (float)path.Imaginary, (int)(part.Start - range.Start), part.Length);
            }

            radio.Rotate(tone, 0, range.Length, range.Start, ticks =>
                CarrierCycles(transmitter, Receiver.Crystal.ToTrueTicks(ticks))
            );
            TensorPrimitives.Add(sum.Real, tone.Real, sum.Real);
            TensorPrimitives.Add(sum.Imaginary, tone.Imaginary, sum.Imaginary);
        }
    }

    private float HearAsFirstRelease(FirstReleaseNoise noise, TickRange window, Span<Complex32> samples)
    {
        var sum = NodesSum(window, window.Length, 0);
        _interferer.AddTo(sum, window, 0);
        noise.AddThermalNoise(sum, window.Start, NoiseRms);
        noise.Rotate(Receiver, sum, 0, sum.Length, window.Start, 0);
        samples.Clear();
        sum.AddTo(samples);
        return TensorPrimitives.SumOfSquares<float>(sum.Real) + TensorPrimitives.SumOfSquares<float>(sum.Imaginary);
    }

    // What reaches one of the receiver's antennas from the transmitters, in a waveform of this capacity.
    private Waveform NodesSum(TickRange range, int capacity, int antenna)
    {
        var sum = new Waveform(capacity);
        var timeS = Receiver.Crystal.ToTrueTicks(range.Start) / _bench.Radio.SampleRateHz;
        foreach (var emission in _emissions.Where(emission => emission.Heard.Overlaps(range)))
        {
            var transmitter = emission.Transmitter;
            var delaySamples = Nodes[transmitter].DelaySamples + Receiver.DelaySamples;
            var (heard, scale) = (emission.Heard.Within(range), PathScaleOf(transmitter));
            foreach (var (part, response) in _propagation.During(heard, RouteOf(transmitter, antenna), timeS))
            {
                emission.AddTo(sum, range.Start, part, [.. response.Select(path => path * scale)], delaySamples);
            }
        }

        return sum;
    }
}
