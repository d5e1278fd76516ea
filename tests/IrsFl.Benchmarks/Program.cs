using BenchmarkDotNet.Running;
using IrsFl.Benchmarks;

switch (args)
{
    case ["modem"]:
        BenchmarkRunner.Run<ModemBenchmarks>();
        return 0;
    case ["planner"]:
        PlannerScaling.Run();
        return 0;
    case ["serial"]:
        SerialOverhead.Run();
        return 0;
    case ["calibration"]:
        CalibrationTime.Run();
        return 0;
    case ["lifted"]:
        AgainstReference.Planner();
        return 0;
    case ["paper", var mnist, var tool]:
        AgainstReference.PaperRun(mnist, tool);
        return 0;
    default:
        Console.Error.WriteLine("Usage: modem | planner | serial | calibration | lifted | paper MNIST_FOLDER PATH_OF_IRSFL");
        return 2;
}
