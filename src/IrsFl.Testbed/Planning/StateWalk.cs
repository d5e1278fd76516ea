using System.Numerics;
using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;
using static IrsFl.Testbed.Planning.PackedChannels;

namespace IrsFl.Testbed.Planning;

/// <summary>A pattern with its effective channels, on which changing one element costs O(KN). One instance serves one thread.</summary>
internal sealed class StateWalk
{
    private readonly PlanProblem _problem;
    private readonly PackedChannels _channels;
    private readonly Vector2[] _reflections;
    private readonly ComplexLanes[] _effective;
    private readonly Vector<float>[] _laneCosts;
    private readonly double[] _costs;
    private readonly double[] _weights;
    private readonly float _neededWeight;

    public StateWalk(PlanProblem problem, ElementStates states)
    {
        _problem = problem;
        _channels = problem.Channels;
        // One more state, which reflects nothing, lets Load build the channels up with the same update as a move.
        _reflections = new Vector2[(states.Count + 1) * _channels.SubcarrierCount];
        for (var i = 0; i < states.Count * _channels.SubcarrierCount; i++)
        {
            var reflection = states[i / _channels.SubcarrierCount, i % _channels.SubcarrierCount];
            _reflections[i] = new Vector2((float)reflection.Real, (float)reflection.Imaginary);
        }

        _effective = new ComplexLanes[_channels.RowLength];
        _laneCosts = new Vector<float>[_channels.BlockCount];
        _costs = new double[problem.Nodes.Length];
        _weights = new double[problem.Nodes.Length];
        Pattern = new byte[_channels.ElementCount];
        // A lane without a node costs nothing and so always counts as a full weight.
        _neededWeight = (float)(problem.Rule.Total + (_laneCosts.Length * Lanes) - problem.Nodes.Length);
    }

    public byte[] Pattern { get; }

    /// <summary>The exact objective of the pattern, in the problem's own scale.</summary>
    public double Objective { get; private set; }

    /// <summary>Starts afresh from a pattern, which also drops the rounding that moves have gathered.</summary>
    public void Load(ReadOnlySpan<byte> pattern)
    {
        pattern.CopyTo(Pattern);
        _channels.Direct.CopyTo(_effective.AsSpan());
        var absent = (_reflections.Length / _channels.SubcarrierCount) - 1;
        for (var element = 0; element < Pattern.Length; element++)
        {
            Shift(element, absent, Pattern[element]);
        }

        Objective = ObjectiveWith(0, Pattern[0]);
    }

    public double ObjectiveWith(int element, int state)
    {
        ComputeCostsWith(element, state);
        return ObjectiveOfCosts();
    }

    /// <summary>Makes the move if the objective then is below the limit.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public bool TryMove(int element, int state, double limit)
    {
        ComputeCostsWith(element, state);
        if (!CanReachTotalAt((float)limit))
        {
            return false;
        }

        var objective = ObjectiveOfCosts();
        if (!(objective < limit))
        {
            return false;
        }

        Shift(element, Pattern[element], state);
        Pattern[element] = (byte)state;
        Objective = objective;
        return true;
    }

    /// <summary>Makes the move whatever it costs, and leaves <see cref="Objective"/> behind.</summary>
    public void ForceMove(int element, int state)
    {
        Shift(element, Pattern[element], state);
        Pattern[element] = (byte)state;
    }

    private double ObjectiveOfCosts()
    {
        _problem.Unpack(_laneCosts, _costs);
        return _problem.Rule.Choose(_costs, _weights);
    }

    // Most moves fail here, without solving for the weights: at the limit, can the weights sum to the total?
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private bool CanReachTotalAt(float limit)
    {
        var weightSum = Vector<float>.Zero;
        foreach (var cost in _laneCosts)
        {
            weightSum +=
                _problem.Rule.Scheme == WeightScheme.Weights
                    ? Vector.MinNative(Vector<float>.One, Vector.SquareRoot(new Vector<float>(limit) / cost))
                    : Vector.ConditionalSelect(
                        Vector.LessThanOrEqual(cost, new Vector<float>(limit)),
                        Vector<float>.One,
                        Vector<float>.Zero
                    );
        }

        return Vector.Sum(weightSum) >= _neededWeight;
    }

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private void ComputeCostsWith(int element, int state)
    {
        var count = _channels.SubcarrierCount;
        var from = _reflections.AsSpan(Pattern[element] * count, count);
        var to = _reflections.AsSpan(state * count, count);
        ref var path = ref MemoryMarshal.GetReference(_channels.Row(element));
        ref var effective = ref MemoryMarshal.GetArrayDataReference(_effective);
        ref var beta = ref MemoryMarshal.GetArrayDataReference(_problem.PackedBeta);
        var floor = new Vector<float>(PlanProblem.PowerFloor);
        nint i = 0;
        foreach (ref var laneCost in _laneCosts.AsSpan())
        {
            var cost = Vector<float>.Zero;
            for (var subcarrier = 0; subcarrier < from.Length; subcarrier++, i++)
            {
                ChannelAfterMove(
                    in Unsafe.Add(ref effective, i),
                    in Unsafe.Add(ref path, i),
                    in from[subcarrier],
                    in to[subcarrier],
                    out var real,
                    out var imaginary
                );
                cost += Unsafe.Add(ref beta, i) / MultiplyAdd(real, real, MultiplyAdd(imaginary, imaginary, floor));
            }

            laneCost = cost;
        }
    }

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private void Shift(int element, int fromState, int toState)
    {
        var count = _channels.SubcarrierCount;
        var from = _reflections.AsSpan(fromState * count, count);
        var to = _reflections.AsSpan(toState * count, count);
        var row = _channels.Row(element);
        for (var i = 0; i < row.Length;)
        {
            for (var subcarrier = 0; subcarrier < from.Length; subcarrier++, i++)
            {
                ref var effective = ref _effective[i];
                ChannelAfterMove(
                    in effective,
                    in row[i],
                    in from[subcarrier],
                    in to[subcarrier],
                    out effective.Real,
                    out effective.Imaginary
                );
            }
        }
    }

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private static void ChannelAfterMove(
        in ComplexLanes effective,
        in ComplexLanes path,
        in Vector2 from,
        in Vector2 to,
        out Vector<float> real,
        out Vector<float> imaginary
    )
    {
        Vector<float> changeReal = new Vector<float>(to.X) - new Vector<float>(from.X);
        Vector<float> changeImaginary = new Vector<float>(to.Y) - new Vector<float>(from.Y);
        real = MultiplyAdd(path.Real, changeReal, MultiplyAdd(-path.Imaginary, changeImaginary, effective.Real));
        imaginary = MultiplyAdd(path.Real, changeImaginary, MultiplyAdd(path.Imaginary, changeReal, effective.Imaginary));
    }
}
