using System.Numerics;

namespace IrsFl.Testbed.Simulation;

/// <summary>The paths from each transmitter to each receive antenna, as amplitude gains at offsets from the carrier.</summary>
internal interface IRoom
{
    /// <summary>No path is longer than this.</summary>
    double LongestDelayS { get; }

    /// <summary>Elements x frequencies: the path through each element at unit reflection.</summary>
    Complex[] Cascade(int transmitter, int antenna, bool hasMoved, double[] offsetsHz);

    /// <summary>The power of the direct paths, as a mean over their fades.</summary>
    double DirectPower(int transmitter, bool hasMoved);

    /// <summary>For each frequency: the paths that the surface does not change.</summary>
    Complex[] Direct(int transmitter, int antenna, bool hasMoved, double[] offsetsHz, double timeS);
}
