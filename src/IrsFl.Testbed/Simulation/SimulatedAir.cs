using System.Numerics.Tensors;
using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;
using IrsFl.Testbed.Formats;
using IrsFl.Testbed.Settings;
using MathNet.Numerics;
using Complex = System.Numerics.Complex;

namespace IrsFl.Testbed.Simulation;

/// <summary>From every node's converter, through the room and the surface, to the receiver's, sample by sample. Not thread-safe.</summary>
internal sealed class SimulatedAir
{
    private const double ThermalNoiseDbmPerHz = -174;

    // The receiver's gain is set as a lab would: noise well above the converter's, with room for the strongest sums.
    private const double NoiseDbfs = -57;
    private const double NominalTxPowerDbm = -10;

    // Two radios' delays and the fraction of a clock offset.
    private const double FrontEndDelaySamples = 3;
    private const int ClockDriftBlockSamples = 512;
    private readonly BenchSettings _bench;
    private readonly SimulationSettings _simulation;
    private readonly ChannelFilter _filter;
    private readonly double[] _offsetsHz;
    private readonly Complex[][] _reflections;
    private readonly NodePaths?[] _paths;
    private readonly List<(int Node, long StartTicks, Waveform Padded)> _bursts = [];
    private byte[] _pattern;

    private sealed record NodePaths(bool HasMoved, Complex[] Cascade, Complex[] Direct, Complex[]? ThroughSurface = null);

    public SimulatedAir(BenchSettings bench, ElementProfile profile)
    {
        (_bench, _simulation, Room) = (bench, bench.Simulation, new Room(bench));
        _filter = new ChannelFilter((Room.LongestDelayS * bench.Radio.SampleRateHz) + FrontEndDelaySamples);
        _offsetsHz = [.. _filter.Frequencies.Select(frequency => frequency * bench.Radio.SampleRateHz)];
        _reflections =
        [
            .. profile.States.Select(state => _offsetsHz.Select(offset => state.At(bench.Radio.CarrierHz + offset)).ToArray()),
        ];
        Nodes = [.. Enumerable.Range(0, bench.Nodes.Count).Select(node => new FrontEnd(bench, node))];
        Receiver = new FrontEnd(bench, -1);
        _paths = new NodePaths?[Nodes.Length];
        _pattern = new byte[bench.Irs.Rows * bench.Irs.Columns];
        var noiseDbm = ThermalNoiseDbmPerHz + Units.ToDb(bench.Radio.SampleRateHz) + _simulation.NoiseFigureDb;
        var noiseDbfs = NoiseDbfs - Math.Max(0, _simulation.TxPowerDbm - NominalTxPowerDbm);
        NoiseRms = Units.AmplitudeFromDb(noiseDbfs);
        PathScale = Units.AmplitudeFromDb(_simulation.TxPowerDbm + bench.Radio.BackoffDb - noiseDbm + noiseDbfs);
        FaultsApply = _simulation.FaultRound == 1;
    }

    public Room Room { get; }

    public FrontEnd[] Nodes { get; }

    public FrontEnd Receiver { get; }

    public int StateCount => _reflections.Length;

    /// <summary>The noise in the receiver's full scale, before its gain.</summary>
    public double NoiseRms { get; }

    /// <summary>From a transmitter's full scale to the receiver's, for a path of gain 1.</summary>
    public double PathScale { get; }

    /// <summary>Whether the offsets and the late, silent and moved nodes of the settings have begun.</summary>
    public bool FaultsApply { get; set; }

    public void SetPattern(ReadOnlySpan<byte> states)
    {
        _pattern = [.. states];
        foreach (var dead in _simulation.DeadElements)
        {
            _pattern[dead] = 0;
        }

        foreach (ref var paths in _paths.AsSpan())
        {
            paths = paths is null ? null : paths with { ThroughSurface = null };
        }
    }

    public void Send(int node, long startTicks, ReadOnlySpan<Complex32> samples)
    {
        if (FaultsApply && node == _simulation.SilentNode)
        {
            return;
        }

        var padded = new Waveform(samples.Length + (2 * _filter.Padding));
        var real = padded.Real.AsSpan(_filter.Padding, samples.Length);
        var imaginary = padded.Imaginary.AsSpan(_filter.Padding, samples.Length);
        for (var n = 0; n < samples.Length; n++)
        {
            (real[n], imaginary[n]) = (samples[n].Real, samples[n].Imaginary);
        }

        startTicks += FaultsApply && node == _simulation.LateNode ? _simulation.LateSamples : 0;
        Nodes[node].Convert(real);
        Nodes[node].Convert(imaginary);
        Nodes[node].Mix(real, imaginary, Units.AmplitudeFromDb(-_bench.Radio.BackoffDb));
        Nodes[node].Rotate(real, imaginary, startTicks, FaultsApply ? _simulation.CarrierOffsetsHz.ElementAtOrDefault(node) : 0);
        _bursts.Add((node, startTicks, padded));
    }

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public void Listen(long startTicks, Span<Complex32> samples)
    {
        var sum = new Waveform(samples.Length);
        foreach (var (node, burstTicks, padded) in _bursts)
        {
            Propagate(node, padded, startTicks - burstTicks, startTicks, sum);
        }

        var random = new SeededRandom(_bench.Seed, "noise", startTicks);
        for (var n = 0; n < sum.Length; n++)
        {
            var noise = random.NextComplexGaussian() * NoiseRms;
            sum.Real[n] += (float)noise.Real;
            sum.Imaginary[n] += (float)noise.Imaginary;
        }

        Receiver.Rotate(sum.Real, sum.Imaginary, startTicks, 0);
        var energy = TensorPrimitives.SumOfSquares<float>(sum.Real) + TensorPrimitives.SumOfSquares<float>(sum.Imaginary);
        Receiver.Mix(sum.Real, sum.Imaginary, Math.Sqrt(energy / sum.Length));
        for (var n = 0; n < sum.Length; n++)
        {
            samples[n] = new Complex32(sum.Real[n], sum.Imaginary[n]);
        }

        Receiver.Convert(MemoryMarshal.Cast<Complex32, float>(samples));
    }

    /// <summary>Drops the bursts that ended before this tick.</summary>
    public void Forget(long beforeTicks) => _bursts.RemoveAll(burst => burst.StartTicks + burst.Padded.Length < beforeTicks);

    /// <summary>Drops a node's bursts that have not started by this tick.</summary>
    public void Cancel(int node, long afterTicks) =>
        _bursts.RemoveAll(burst => burst.Node == node && burst.StartTicks >= afterTicks);

    private void Propagate(int node, Waveform padded, long ticksIntoBurst, long startTicks, Waveform sum)
    {
        var clockError = FaultsApply ? _simulation.ClockOffsetsPpm.ElementAtOrDefault(node) * 1e-6 : 0;
        if (clockError == 0 && (ticksIntoBurst > padded.Length || -ticksIntoBurst > sum.Length + _filter.Padding))
        {
            return;
        }

        var response = Response(node, startTicks / _bench.Radio.SampleRateHz);
        var block = clockError == 0 ? sum.Length : ClockDriftBlockSamples;
        for (var start = 0; start < sum.Length; start += block)
        {
            // A fast clock reaches every timestamp early.
            var drift = -clockError * (startTicks + start);
            var whole = (long)Math.Floor(drift);
            var taps = _filter.Taps(response, Nodes[node].DelaySamples + Receiver.DelaySamples + drift - whole);
            var shift = ticksIntoBurst - whole + _filter.Padding + ChannelFilter.Precursors;
            ChannelFilter.Accumulate(taps, padded, shift, sum, start, Math.Min(sum.Length, start + block));
        }
    }

    private Complex[] Response(int node, double timeS)
    {
        var hasMoved = FaultsApply && node == _simulation.MovedNode;
        var paths =
            _paths[node] is { } known && known.HasMoved == hasMoved
                ? known
                : new NodePaths(hasMoved, Room.Cascade(node, hasMoved, _offsetsHz), Room.Direct(node, hasMoved, _offsetsHz, 0));
        var throughSurface = paths.ThroughSurface ?? Reflect(paths.Cascade);
        _paths[node] = paths with { ThroughSurface = throughSurface };
        var direct = _simulation.AgeingTimeS is null ? paths.Direct : Room.Direct(node, hasMoved, _offsetsHz, timeS);
        return [.. direct.Zip(throughSurface, (first, second) => (first + second) * PathScale)];
    }

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private Complex[] Reflect(Complex[] cascade)
    {
        var sum = new Complex[_offsetsHz.Length];
        for (var element = 0; element < _pattern.Length; element++)
        {
            var reflection = _reflections[_pattern[element]];
            var paths = cascade.AsSpan(element * sum.Length, sum.Length);
            for (var i = 0; i < sum.Length; i++)
            {
                sum[i] += paths[i] * reflection[i];
            }
        }

        return sum;
    }
}
