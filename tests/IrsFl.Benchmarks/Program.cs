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
    case ["clock", .. var settings]:
        RoundTimes.Run(settings);
        return 0;
    case ["controller"]:
        ControllerLoad.Run();
        return 0;
    case ["busy"]:
        BusyAir.Run();
        return 0;
    case ["soak"]:
        return Soak.Run() ? 0 : 1;
    case ["slips", .. var settings]:
        return SlipSoak.Run(settings) ? 0 : 1;
    case ["rooms", .. var names]:
        return RealRooms.Run(names) ? 0 : 1;
    case ["server", var tool, .. var settings]:
        ServerScaling.Run(tool, settings);
        return 0;
    case ["lifted"]:
        AgainstReference.Planner();
        return 0;
    case ["combiner"]:
        AgainstReference.Combiner();
        return 0;
    case ["paper", var mnist, var tool]:
        AgainstReference.PaperRun(mnist, tool);
        return 0;
    default:
        Console.Error.WriteLine(
            "Usage: modem | planner | serial | calibration | clock [KEY=VALUE...] | controller | busy | soak | lifted | combiner "
                + "| slips [KEY=VALUE...] | rooms [SITUATION...] | paper MNIST_FOLDER PATH_OF_IRSFL | server PATH_OF_IRSFL [KEY=VALUE...]"
        );
        return 2;
}
