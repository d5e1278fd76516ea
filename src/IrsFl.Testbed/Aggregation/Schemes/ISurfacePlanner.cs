using System.Numerics;
using IrsFl.Testbed.Planning;

namespace IrsFl.Testbed.Aggregation.Schemes;

/// <summary>Decides how the surface is set for a round.</summary>
public interface ISurfacePlanner
{
    /// <summary>Returns states if <see cref="Surface.States"/> lists any, and otherwise phases. A round may ask more than once.</summary>
    /// <param name="problem">The channel model, and what the nodes will send.</param>
    /// <param name="cancellation">Ends the search.</param>
    SurfaceSetting Plan(SurfaceProblem problem, CancellationToken cancellation);
}

/// <summary>What a surface is planned from.</summary>
public sealed class SurfaceProblem
{
    internal SurfaceProblem(ChannelModel model, PlanOptions options)
    {
        Channels = model.Channels;
        Surface = model.Surface;
        Solver = model.Solver;
        Options = options;
    }

    /// <summary>Each node's channels: over radios, as calibrated.</summary>
    public ChannelSet Channels { get; }

    /// <summary>What the surface can do.</summary>
    public Surface Surface { get; }

    /// <summary>The nodes' signal powers, the weights that the scheme allows, a seed and the last plan.</summary>
    public PlanOptions Options { get; }

    internal Planner Solver { get; }

    /// <summary>A copy of the K x N paths that the surface does not change.</summary>
    /// <exception cref="InvalidInputException">There are several antennas.</exception>
    public Complex[,] GetDirect() => Channels.GetDirect();

    /// <summary>A copy of the K x N x P paths through each element at unit reflection.</summary>
    /// <exception cref="InvalidInputException">There are several antennas.</exception>
    public Complex[,,] GetCascade() => Channels.GetCascade();

    /// <summary>A copy of an element's reflection, states x N; null for continuous phases.</summary>
    public Complex[,]? GetStates()
    {
        if (Surface.States is not { } states)
        {
            return null;
        }

        var reflections = new Complex[states.Count, Channels.SubcarrierCount];
        for (var cell = 0; cell < reflections.Length; cell++)
        {
            var (state, subcarrier) = Math.DivRem(cell, Channels.SubcarrierCount);
            reflections[state, subcarrier] = states[state, subcarrier];
        }

        return reflections;
    }
}

/// <summary>Channels and a surface, with the solver that has been prepared for them.</summary>
internal sealed record ChannelModel(ChannelSet Channels, Surface Surface)
{
    public Planner Solver { get; } = new(Channels, Surface);

    /// <summary>K x N x M: the channels under a plan.</summary>
    public Complex[] Under(Plan plan) => Channels.Under(plan, Surface.States);
}
