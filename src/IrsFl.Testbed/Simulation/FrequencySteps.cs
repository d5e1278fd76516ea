namespace IrsFl.Testbed.Simulation;

/// <summary>
/// The jumps of a TCXO whose compensation works in steps: one up or down, at a random moment of every period. Safe from any thread.
/// </summary>
internal sealed class FrequencySteps(long seed, int radio, double stepHz, double periodS)
{
    // Each step's moment, with the frequency after it and the phase that was gained until then.
    private readonly List<(double TimeS, double Hz, double Cycles)> _steps = [default];

    /// <summary>The integral of the frequency from time 0.</summary>
    public double CyclesAt(double timeS)
    {
        lock (_steps)
        {
            var index = (int)Math.Max(0, timeS / periodS) + 1;
            while (_steps.Count <= index)
            {
                var (random, last) = (new SeededRandom(seed, "frequency step", radio, _steps.Count), _steps[^1]);
                var nextS = (_steps.Count - 1 + random.NextDouble()) * periodS;
                var hz = last.Hz + (random.NextIndex(2) == 0 ? stepHz : -stepHz);
                _steps.Add((nextS, hz, last.Cycles + (last.Hz * (nextS - last.TimeS))));
            }

            var step = _steps[_steps[index].TimeS <= timeS ? index : index - 1];
            return step.Cycles + (step.Hz * (timeS - step.TimeS));
        }
    }
}
